//! Choosing cores and pinning threads to them.

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_setaffinity};

/// Reads a list such as `2,4-7`.
pub fn parse_list(list: &str) -> Result<Vec<usize>> {
    let mut cores = Vec::new();
    for part in list.trim().split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let number = |text: &str| text.trim().parse::<usize>().ok().filter(|&core| core < CpuSet::MAX_CPU);
        let range = number(first).zip(number(last)).filter(|(first, last)| first <= last);
        let (first, last) =
            range.with_context(|| format!("{part:?} is neither a core nor a range such as 4-7"))?;
        cores.extend(first..=last);
    }
    Ok(cores)
}

/// The cores that this thread may run on.
pub fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().into_iter().map(|core| core.id).collect()
}

/// A core for each of `count` threads: from `given`, or else the last ones that are `allowed`, those
/// `near` the NIC first. If there are too few, they repeat.
pub fn choose(
    count: usize,
    given: Option<&[usize]>,
    allowed: &[usize],
    near: &[usize],
) -> Result<Vec<usize>> {
    let mut best: Vec<_> = allowed.iter().rev().copied().collect();
    best.sort_by_key(|core| !near.contains(core));
    let cores = given.unwrap_or(&best);
    ensure!(!cores.is_empty(), "there is no core to run on");
    if let Some(core) = cores.iter().find(|core| !allowed.contains(core)) {
        anyhow::bail!("core {core} is not one that this process may use: those are {allowed:?}");
    }
    Ok(cores.iter().copied().cycle().take(count).collect())
}

pub fn pin(core: usize) -> Result<()> {
    ensure!(
        core_affinity::set_for_current(core_affinity::CoreId { id: core }),
        "cannot pin a thread to core {core}"
    );
    Ok(())
}

/// Lets this thread, and those that it starts, run on any of `cores`.
pub fn confine(cores: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cores.iter().for_each(|&core| set.set(core));
    sched_setaffinity(None, &set).context("sched_setaffinity")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_read_and_cores_near_the_nic_go_first() {
        assert_eq!(parse_list("2,4-6\n").unwrap(), [2, 4, 5, 6]);
        assert!(["", "3-1", "a", "1,,2", "0-99999999"].iter().all(|list| parse_list(list).is_err()));
        assert_eq!(choose(3, None, &[0, 1, 2, 3], &[0, 1]).unwrap(), [1, 0, 3]);
        assert_eq!(choose(3, Some(&[2, 0]), &[0, 1, 2], &[]).unwrap(), [2, 0, 2]);
        assert!(choose(1, Some(&[9]), &[0, 1], &[]).is_err());
    }
}
