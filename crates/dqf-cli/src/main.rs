//! The `dqf` command.

fn main() -> std::process::ExitCode {
    dqf_cli::run(std::env::args_os()).into()
}
