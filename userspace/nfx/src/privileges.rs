//! Giving up privileges.
//!
//! Capabilities belong to threads. The workers and the gateway, which read what strangers send, have
//! none. The update thread has none in effect either, but keeps in reserve those that attaching takes,
//! because an interface may be deleted and made again.

use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::{AccessFlags, Group, User, eaccess};
use rustix::thread::{self, CapabilitySet as Set, CapabilitySets};

/// What loading the program, binding the sockets and pinning the UMEM take.
pub const FOR_XDP: Set =
    Set::NET_ADMIN.union(Set::NET_RAW).union(Set::BPF).union(Set::PERFMON).union(Set::IPC_LOCK);

pub fn find_user(name: &str) -> Result<User> {
    let user = name.parse().map_or_else(|_| User::from_name(name), |id: u32| User::from_uid(id.into()));
    user?.with_context(|| format!("there is no user {name}"))
}

pub fn find_group(name: &str) -> Result<u32> {
    let by_name =
        || Ok(Group::from_name(name)?.with_context(|| format!("there is no group {name}"))?.gid.as_raw());
    name.parse().or_else(|_| by_name())
}

pub fn permitted() -> Set {
    thread::capabilities(None).map_or(Set::empty(), |sets| sets.permitted)
}

fn set(effective: Set, permitted: Set) -> Result<()> {
    let permitted = permitted & self::permitted();
    thread::set_capabilities(
        None,
        CapabilitySets { effective: effective & permitted, permitted, inheritable: Set::empty() },
    )
    .context("capset")
}

/// Becomes `user`, if one is given, and keeps only `reserve`. No other thread may be running yet.
///
/// Root also keeps the right to ignore file permissions if it would otherwise lose the state folder or
/// the route file, as when that is in someone's home.
pub fn reduce(user: Option<&User>, reserve: Set, state: &Path, routes: Option<&Path>) -> Result<()> {
    // Without CAP_SETPCAP this fails, but then no_new_privs already keeps the bounding set out of reach.
    Set::all().iter().for_each(|capability| _ = thread::remove_capability_from_bounding_set(capability));
    thread::set_no_new_privs(true).context("prctl(PR_SET_NO_NEW_PRIVS)")?;
    if let Some(user) = user.filter(|user| user.uid != nix::unistd::geteuid()) {
        thread::set_keep_capabilities(true)?;
        let switched = nix::unistd::initgroups(&std::ffi::CString::new(user.name.as_str())?, user.gid)
            .and_then(|()| nix::unistd::setresgid(user.gid, user.gid, user.gid))
            .and_then(|()| nix::unistd::setresuid(user.uid, user.uid, user.uid));
        switched.with_context(|| format!("cannot become {}", user.name))?;
    }
    set(Set::empty(), reserve | Set::DAC_OVERRIDE)?;
    let has_access = eaccess(state, AccessFlags::R_OK | AccessFlags::W_OK | AccessFlags::X_OK).is_ok()
        && routes.is_none_or(|file| file == "-" || eaccess(file, AccessFlags::R_OK).is_ok());
    let files = if has_access || user.is_some() { Set::empty() } else { Set::DAC_OVERRIDE };
    set(files, reserve | files)
}

/// Runs `work` with the reserve in effect.
pub fn with_reserve<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let before = thread::capabilities(None).context("capget")?;
    set(before.permitted, before.permitted)?;
    let outcome = work();
    set(before.effective, before.permitted).and(outcome)
}

/// For a new thread that needs no capability.
pub fn drop_all() {
    set(Set::empty(), Set::empty()).expect("a thread can always give up its capabilities");
}

/// For a new thread whose work can wait.
pub fn yield_to_others() {
    _ = rustix::process::setpriority_process(Some(thread::gettid()), 10);
}
