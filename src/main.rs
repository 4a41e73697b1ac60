//! The `floorcheck` command.

/// The system's allocator makes threads wait for each other when there are thousands of small files.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    floorcheck::run_command_line()
}
