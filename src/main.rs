//! The `floorcheck` command.

fn main() -> std::process::ExitCode {
    floorcheck::run_command_line()
}
