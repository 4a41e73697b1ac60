//! The `--shard` flag, by which several jobs share the captures of one folder.

use super::capture::Capture;
use super::complain;
use crate::rules::counted;

#[derive(clap::Args)]
pub struct ShardFlag {
    /// Take only every Nth capture in the order of their names, from the Kth on; merge joins the N reports
    #[arg(long, value_name = "K/N", value_parser = parse, conflicts_with = "join")]
    shard: Option<(usize, usize)>,
}

fn parse(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text.split_once('/').and_then(|(own, all)| Some((own.parse().ok()?, all.parse().ok()?)));
    numbers.filter(|(own, all)| (1..=*all).contains(own)).ok_or("expected K/N with K from 1 to N, such as 1/4")
}

impl ShardFlag {
    /// Other jobs take other captures.
    pub fn is_given(&self) -> bool {
        self.shard.is_some()
    }

    /// This job's share, which may be none.
    pub fn of(&self, captures: Vec<Capture>) -> Vec<Capture> {
        let Some((own, all)) = self.shard else { return captures };
        if own > captures.len() {
            complain(&format!("shard {own}/{all} gets none of {}", counted(captures.len(), "capture")));
        }
        captures.into_iter().skip(own - 1).step_by(all).collect()
    }
}
