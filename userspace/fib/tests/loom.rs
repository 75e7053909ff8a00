//! Model-checks RCU publication: the product's source file, on loom's atomics.

#[path = "../src/rcu.rs"]
mod rcu;

use loom::sync::Arc;
use loom::sync::atomic::{AtomicU32, Ordering::Relaxed};
use loom::{sync, thread};
use rcu::Publisher;

/// As in the arena, a published value points to a block that is read and written with relaxed atomics.
/// The writer fills a block before it publishes it, and fills it again once it has been reclaimed.
#[test]
fn a_reader_sees_its_block_whole_and_never_reused() {
    loom::model(|| {
        let blocks = Arc::new([AtomicU32::new(10), AtomicU32::new(0)]);
        let mut publisher = Publisher::new((0, 10));
        let (mut subscriber, seen) = (publisher.subscribe(), blocks.clone());
        let reader = thread::spawn(move || {
            for _ in 0..2 {
                let guard = subscriber.pin();
                let (block, expected): (usize, u32) = *guard;
                assert_eq!(seen[block].load(Relaxed), expected);
            }
        });
        blocks[1].store(11, Relaxed);
        publisher.publish((1, 11));
        if publisher.reclaim() == 1 {
            blocks[0].store(12, Relaxed);
            publisher.publish((0, 12));
            if publisher.reclaim() == 1 {
                blocks[1].store(13, Relaxed);
            }
        }
        reader.join().unwrap();
    });
}

#[test]
fn only_a_pinned_reader_holds_values_back() {
    loom::model(|| {
        let mut publisher = Publisher::new(1);
        let (mut busy, _idle) = (publisher.subscribe(), publisher.subscribe());
        publisher.publish(2);
        let guard = busy.pin();
        publisher.publish(3);
        publisher.publish(4);
        assert_eq!((publisher.reclaim(), *guard), (1, 2));
        drop(guard);
        assert_eq!(publisher.reclaim(), 2);
        drop(publisher);
        assert_eq!(*busy.pin(), 4);
    });
}
