#[derive(clap::Args)]
pub struct Args{}
pub fn run(_:&Args)->Result<u8,super::Failure>{Ok(0)}