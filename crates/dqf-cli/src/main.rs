//! The `dqf` command.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: dqf_base::MappingAllocator = dqf_base::MappingAllocator;

fn main() -> std::process::ExitCode {
    dqf_cli::run(std::env::args_os()).into()
}
