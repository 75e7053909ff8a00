//! What a worker counts. Only that worker writes; any thread may read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A number with one writer, which therefore needs no locked instruction.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Adds to the number.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    /// Replaces the number.
    #[inline(always)]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// The number.
    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

macro_rules! named {
    ($(#[$doc:meta])* $list:ident { $($(#[$about:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $list { $($(#[$about])* $variant,)* }

        impl $list {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name in reports.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }
    };
}

named! {
    /// Something that happened to a packet or a PIT entry.
    Event {
        /// An Interest arrived.
        InterestIn = "interests_in",
        /// Data arrived.
        DataIn = "data_in",
        /// A Nack arrived.
        NackIn = "nacks_in",
        /// An Interest was sent.
        InterestOut = "interests_out",
        /// Data was sent.
        DataOut = "data_out",
        /// A Nack was sent.
        NackOut = "nacks_out",
        /// The cache answered an Interest.
        CacheHit = "cache_hits",
        /// The cache was asked and had no answer.
        CacheMiss = "cache_misses",
        /// An Interest joined a pending one and was not sent on.
        Aggregated = "aggregated",
        /// Data ended a PIT entry.
        Satisfied = "satisfied",
        /// A PIT entry ended without Data.
        Unsatisfied = "unsatisfied",
        /// A packet was put together from fragments.
        Reassembled = "reassembled",
        /// A packet went to another worker.
        HandedOver = "handed_over",
    }
}

named! {
    /// Why a packet went no further.
    Dropped {
        /// The frame is for another address, or from a multicast one.
        NotForUs = "not_for_us",
        /// The NDNLPv2 packet is invalid.
        BadLink = "bad_link_packet",
        /// The Interest is invalid.
        BadInterest = "bad_interest",
        /// The Data is invalid.
        BadData = "bad_data",
        /// The packet is neither an Interest nor Data.
        UnknownType = "unknown_type",
        /// The fragment repeats or contradicts another, or makes the packet too long.
        BadFragment = "bad_fragment",
        /// The other fragments did not come in time, or the room was needed.
        Incomplete = "incomplete_packet",
        /// The hop limit is spent.
        HopLimit = "hop_limit",
        /// A `/localhost` name came from another machine.
        Scope = "scope",
        /// The nonce was seen before.
        Loop = "loop",
        /// No next hop can take the Interest.
        NoRoute = "no_route",
        /// The negative cache knows that the name has no route.
        UnknownPrefix = "unknown_prefix",
        /// The PIT, or this face's share of it, is full.
        PitFull = "pit_full",
        /// No Interest is pending for the Data.
        Unsolicited = "unsolicited_data",
        /// The Nack answers no Interest that was sent to its face.
        StrayNack = "stray_nack",
        /// The queue to another worker is full.
        HandOverFull = "hand_over_full",
        /// There is no free buffer.
        NoBuffer = "no_buffer",
        /// The face cannot send as fast.
        SendFull = "send_queue_full",
        /// The face is gone or its link is down.
        FaceDown = "face_down",
    }
}

named! {
    /// How full something is.
    Gauge {
        /// Entries in the PIT.
        PitEntries = "pit_entries",
        /// Packets in the cache.
        CacheEntries = "cache_entries",
        /// Bytes in the cache.
        CacheBytes = "cache_bytes",
    }
}

/// One worker's numbers.
#[derive(Debug, Default)]
pub struct Counters {
    events: [Counter; Event::ALL.len()],
    drops: [Counter; Dropped::ALL.len()],
    gauges: [Counter; Gauge::ALL.len()],
}

macro_rules! indexed {
    ($($list:ident => $field:ident),*) => {$(
        impl std::ops::Index<$list> for Counters {
            type Output = Counter;

            #[inline(always)]
            fn index(&self, which: $list) -> &Counter {
                &self.$field[which as usize]
            }
        }
    )*};
}

indexed!(Event => events, Dropped => drops, Gauge => gauges);
