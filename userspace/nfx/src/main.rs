//! The `nfx` command.

fn main() -> std::process::ExitCode {
    nfx::cli::main()
}
