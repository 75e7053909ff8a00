//! Tools that work on route files.

pub mod baseline;
pub mod bench;
pub mod compress;
pub mod file;
pub mod generate;
pub mod lookup;
pub mod workload;

use std::time::Instant;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A progress bar on standard error, if that is a terminal. It goes when it is dropped.
pub fn progress(what: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% ({eta} left)")
        .expect("the template is valid");
    ProgressBar::new(steps).with_style(style).with_message(what).with_finish(ProgressFinish::AndClear)
}

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The middle one of `values`.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
