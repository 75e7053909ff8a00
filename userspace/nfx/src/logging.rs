//! Logs to standard error, at a rate that a flood of events cannot raise.

use std::collections::HashMap;
use std::io::IsTerminal;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

/// Each place in the code may log this many lines at once, and then one a second.
const BURST: f64 = 20.0;

struct Allowance {
    lines: f64,
    counted: Instant,
    held_back: u64,
}

impl Allowance {
    /// If a line may go, how many were held back before it.
    fn take(&mut self, now: Instant) -> Option<u64> {
        self.lines = BURST.min(self.lines + (now - std::mem::replace(&mut self.counted, now)).as_secs_f64());
        if self.lines < 1.0 {
            self.held_back += 1;
            return None;
        }
        self.lines -= 1.0;
        Some(std::mem::take(&mut self.held_back))
    }
}

#[derive(Default)]
struct RateLimit(Mutex<HashMap<Identifier, Allowance>>);

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let (mut places, now) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let place = places.entry(event.metadata().callsite()).or_insert(Allowance {
            lines: BURST,
            counted: now,
            held_back: 0,
        });
        place
            .take(now)
            .inspect(|&count| {
                if count > 0 {
                    eprintln!("({count} lines like the next were left out)")
                }
            })
            .is_some()
    }
}

pub fn init(level: Level) {
    let logs =
        tracing_subscriber::fmt().with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal());
    logs.with_max_level(level).with_target(false).finish().with(RateLimit::default()).init();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_its_burst_and_then_a_line_a_second() {
        let start = Instant::now();
        let mut allowance = Allowance { lines: BURST, counted: start, held_back: 0 };
        let at = |step: u64| start + std::time::Duration::from_millis(step / 100 * 125);
        let lines: Vec<_> = (0..2000).filter_map(|step| allowance.take(at(step))).collect();
        assert_eq!(lines, [&[0; 20][..], &[780, 799]].concat());
    }
}
