//! NFD as a peer, if `nfd` and `nfdc` are on PATH.

use std::process::Command;

use nfx_lab::{Lab, Process, eventually, succeed};

/// Whether `program` is on PATH.
pub fn is_installed(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(program).is_file())
}

/// A stock tool, such as `nfdc` with its arguments, for the forwarder `instance`. Each has a key store of its own.
pub fn tool(lab: &Lab, instance: &str, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = lab.command(instance, words.next().unwrap_or_default());
    command.args(words).env("HOME", lab.path(&format!("{instance}.home")));
    command
}

/// Starts NFD, with its usual tables, as the forwarder `instance`. `faces` is part of its `face_system`
/// section, and `launcher` a command such as `taskset -c 1` or nothing.
pub fn start(lab: &Lab, instance: &str, faces: &str, launcher: &str) -> Process {
    let socket = lab.path(&format!("{instance}.app"));
    let config = format!(
        "log {{\n default_level WARN\n}}\nface_system {{\n unix {{\n path {}\n }}\n{faces}\n}}\n\
         authorizations {{\n authorize {{\n certfile any\n privileges {{\n faces\n fib\n cs\n strategy-choice\n }}\n }}\n}}\n\
         rib {{\n localhost_security {{\n trust-anchor {{\n type any\n }}\n }}\n}}\n",
        socket.display()
    );
    let file = lab.write(&format!("{instance}.conf"), config);
    let process = Process::start(
        tool(lab, instance, &format!("{launcher} nfd --config")).arg(file),
        lab.path(&format!("{instance}.log")),
    );
    // nfdc must not open the key store while NFD is creating it.
    eventually("NFD answers", || {
        socket.exists()
            && tool(lab, instance, "nfdc route list").output().is_ok_and(|output| output.status.success())
    });
    process
}

/// Ethernet faces made on demand, and no multicast.
pub const ETHERNET: &str = "ether {\n listen yes\n mcast no\n}";

/// Makes a face with `nfdc face create` and its `arguments`, and returns its id.
pub fn create_face(lab: &Lab, instance: &str, arguments: &str) -> String {
    let reply = succeed(&mut tool(lab, instance, &format!("nfdc face create {arguments}")));
    reply.split_whitespace().find_map(|word| word.strip_prefix("id=")).expect("nfdc names the face").into()
}
