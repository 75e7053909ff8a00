//! What a worker has for the others and has not posted yet.

use std::sync::Arc;

use nfx_forward::Packet;

use super::exchange::{Exchange, PARCEL, Parcel, parcel};
use super::{Frame, Hub};

/// The parcels for one worker's [`super::hub::Mailbox`].
pub(super) struct Outbox {
    pub(super) received: Parcel<(u8, Frame)>,
    pub(super) unread: Parcel<(u8, Frame)>,
    pub(super) packets: Parcel<Packet<Frame>>,
    pub(super) frames: Parcel<(u8, Frame)>,
}

pub(super) struct Outboxes {
    hub: Arc<Hub>,
    by_worker: Vec<Outbox>,
    /// A bit for each outbox that is not empty.
    unposted: u64,
}

impl Outboxes {
    pub(super) fn new(hub: Arc<Hub>) -> Self {
        let outbox = |_| Outbox { received: parcel(), unread: parcel(), packets: parcel(), frames: parcel() };
        Self { by_worker: hub.mailboxes.iter().map(outbox).collect(), hub, unposted: 0 }
    }

    /// Puts `item` in the parcel that `tray` picks, or gives it back if both that and the mailbox are full.
    #[inline(always)]
    pub(super) fn put<T>(
        &mut self,
        worker: usize,
        item: T,
        tray: impl Fn(&mut Outbox) -> &mut Parcel<T>,
    ) -> Option<T> {
        if self.by_worker.get_mut(worker).is_some_and(|outbox| tray(outbox).len() == PARCEL) {
            self.post_to(worker);
        }
        let Some(parcel) = self.by_worker.get_mut(worker).map(tray).filter(|parcel| parcel.len() < PARCEL)
        else {
            return Some(item);
        };
        parcel.push_back(item);
        self.unposted |= 1 << worker;
        None
    }

    /// Posts `frames` for `worker` to sort, and leaves none, unless an earlier batch still waits here.
    #[inline]
    pub(super) fn pass_on(&mut self, worker: usize, frames: &mut Parcel<(u8, Frame)>) {
        if let Some(outbox) = self.by_worker.get_mut(worker).filter(|outbox| outbox.unread.is_empty()) {
            std::mem::swap(&mut outbox.unread, frames);
            self.unposted |= 1 << worker;
            self.post_to(worker);
        }
    }

    fn waiting(&self) -> impl Iterator<Item = usize> + use<> {
        let without_lowest = |&left: &u64| Some(left & left.wrapping_sub(1));
        std::iter::successors(Some(self.unposted), without_lowest)
            .take_while(|&left| left != 0)
            .map(|left| left.trailing_zeros() as usize)
    }

    /// Whether every worker that has mail waiting here also has room for more.
    #[inline]
    pub(super) fn have_room(&self) -> bool {
        self.waiting().all(|worker| self.hub.mailboxes.get(worker).is_some_and(|mailbox| mailbox.has_room()))
    }

    /// Posts all parcels, however small. Returns whether everything went.
    #[inline]
    pub(super) fn post(&mut self) -> bool {
        self.waiting().for_each(|worker| self.post_to(worker));
        self.unposted == 0
    }

    fn post_to(&mut self, worker: usize) {
        fn post<T>(parcel: &mut Parcel<T>, to: &Exchange<T>) -> bool {
            parcel.is_empty() || to.post(parcel)
        }
        let (Some(from), Some(to)) = (self.by_worker.get_mut(worker), self.hub.mailboxes.get(worker)) else {
            return;
        };
        let all_went = post(&mut from.received, &to.received)
            & post(&mut from.unread, &to.unread)
            & post(&mut from.packets, &to.packets)
            & post(&mut from.frames, &to.frames);
        self.unposted &= !(u64::from(all_went) << worker);
        self.hub.lobby.seats[worker].bell.ring();
    }

    pub(super) fn into_frames(self) -> impl Iterator<Item = Frame> {
        self.by_worker.into_iter().flat_map(|Outbox { received, unread, packets, frames }| {
            received
                .into_iter()
                .chain(unread)
                .chain(frames)
                .map(|(_, frame)| frame)
                .chain(packets.into_iter().map(Packet::into_buffer))
        })
    }
}
