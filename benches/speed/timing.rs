//! Times commands against each other.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

pub fn command(program: impl AsRef<Path>, words: &str, paths: &[&Path]) -> Command {
    let mut command = Command::new(program.as_ref());
    command.args(words.split_whitespace()).args(paths).stdin(Stdio::null()).stderr(Stdio::null());
    command
}

/// Seconds until it has succeeded.
pub fn time(command: &mut Command) -> f64 {
    let start = Instant::now();
    let status = command.stdout(Stdio::null()).status().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(status.success(), "{command:?}: {status}");
    start.elapsed().as_secs_f64()
}

/// The times of each round. The commands take turns, so that a slow spell of the machine falls on all.
pub struct Race<const N: usize>(Vec<[f64; N]>);

impl<const N: usize> Race<N> {
    pub fn run(rounds: usize, mut commands: [Command; N]) -> Self {
        Self((0..rounds).map(|_| commands.each_mut().map(time)).collect())
    }

    /// Of a figure that each round gives.
    pub fn quartiles(&self, figure: impl Fn([f64; N]) -> f64) -> [f64; 3] {
        let mut figures: Vec<_> = self.0.iter().copied().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        [1, 2, 3].map(|quarter| figures[figures.len() * quarter / 4])
    }

    /// The median of a figure that each round gives, and its quartiles in brackets.
    pub fn spread(&self, figure: impl Fn([f64; N]) -> f64) -> String {
        let [low, median, high] = self.quartiles(figure);
        format!("{median:.2} ({low:.2} to {high:.2})")
    }

    pub fn median(&self, figure: impl Fn([f64; N]) -> f64) -> f64 {
        self.quartiles(figure)[1]
    }

    pub fn medians(&self) -> [f64; N] {
        std::array::from_fn(|index| self.median(|round| round[index]))
    }
}
