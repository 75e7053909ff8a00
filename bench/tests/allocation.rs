//! The packet path allocates nothing, as a counting allocator shows.

use nfx::dataplane::now;
use nfx::routes::RouteList;
use nfx_bench::replay::{self, Bench, CONSUMER, PORT, producer};
use nfx_fib::Engine;
use nfx_forward::link::Fragmenter;
use nfx_forward::{Config, Dropped, Event, Mac, Strategy};
use nfx_lab::packets::*;
use nfx_wire::lp::{Header, NackReason};

/// Packets of every kind, with their senders.
fn round(number: u32) -> Vec<(Mac, Vec<u8>)> {
    let uri = |kind: &str| format!("/{}/{kind}/{number}", number % 4);
    let (large, refused, other) = (
        data_with(&uri("large"), &[0; 2000], 5),
        interest(&uri("refused")),
        Mac([2, 0, 0, 9, (number >> 8) as u8, number as u8]),
    );
    vec![
        (CONSUMER, with_token(&interest(&uri("large")), b"token")),
        (other, prefix_interest(&uri("large"))),
        (CONSUMER, interest(&full_name(&large))),
        (producer(0), large),
        (other, interest_with(&uri("large"), |interest| interest.nonce = None)),
        (CONSUMER, hinted(&uri(&"long".repeat(40)), &["/1"], |interest| interest.lifetime_ms = Some(1))),
        (CONSUMER, refused.clone()),
        (other, refused.clone()),
        (producer(0), nack(&refused, NackReason::NoRoute)),
        (CONSUMER, interest("/unrouted")),
        (other, b"\x05\x01\x07".into()),
    ]
}

#[test]
fn no_packet_makes_a_worker_allocate() {
    let mut routes = RouteList::default();
    (0..8).for_each(|number| {
        routes.push(name(&format!("/{}", number / 2)).as_name(), &format!("hop{}", number % 2), number % 2, 0)
    });
    for (&engine, workers) in Engine::ALL.iter().zip([1, 2, 3]) {
        let mut rib = replay::rib(&routes, engine).unwrap();
        Strategy::ALL.iter().zip(0..).for_each(|(&strategy, number)| {
            rib.choose(name(&format!("/{number}")).as_name(), Some(strategy)).unwrap()
        });
        rib.publish();
        let mut bench = Bench::<false>::new(
            &rib,
            Config { workers, pit_entries: 1024, cache_bytes: 1 << 20, ..Config::default() },
        )
        .unwrap();
        let (mut fragmenter, start) = (Fragmenter::new(0), now());
        for number in 0..2000 {
            for (from, packet) in round(number) {
                fragmenter
                    .split(&Header::default(), &packet, PORT.mtu)
                    .for_each(|piece| bench.wire.lock().unwrap().push(from, &piece));
                let time = start + u64::from(number) * 5_000_000;
                let counted = allocation_counter::measure(|| {
                    while bench
                        .workers
                        .iter_mut()
                        .filter_map(|worker| worker.turn(time).then_some(()))
                        .count()
                        > 0
                    {}
                });
                assert_eq!((counted.count_total, counted.count_current), (0, 0), "{engine}, round {number}");
            }
        }
        let events =
            [Event::Satisfied, Event::Unsatisfied, Event::CacheHit, Event::Reassembled, Event::NackOut];
        assert!(
            events.iter().all(|&event| bench.shared.total(event) > 1000)
                && bench.shared.total(Dropped::BadInterest) == 2000
        );
    }
}
