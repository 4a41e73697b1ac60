//! For a rule, a small exchange that breaks it beside one that does not.

use serde::Serialize;

const TEXT: &str = include_str!("examples.txt");

/// The parties that are no participants.
pub const ROLES: [(char, &str); 5] = [
    ('S', "the server"),
    ('N', "a non-controlling function"),
    ('P', "a participating function"),
    ('M', "an MBMS subchannel"),
    ('G', "the group's address"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exchange {
    Faulty,
    Right,
}

/// A line of an example.
pub struct ExampleLine {
    pub only: Option<Exchange>,
    /// In the language of the scripted cases.
    pub step: &'static str,
    pub caption: Option<&'static str>,
}

/// None if the rule has no example.
pub fn lines(rule: &str) -> impl Iterator<Item = ExampleLine> {
    let head = format!("[{rule}]");
    let all = TEXT.lines().skip_while(move |&line| line != head).skip(1).take_while(|line| !line.is_empty());
    all.map(|line| {
        let (mark, rest) = line.split_at(2);
        let only =
            [("- ", Exchange::Faulty), ("+ ", Exchange::Right)].into_iter().find(|it| it.0 == mark).map(|it| it.1);
        let (step, caption) = rest.rsplit_once(" = ").map_or((rest, None), |(step, caption)| (step, Some(caption)));
        ExampleLine { only, step, caption }
    })
}

/// Two exchanges. Parties are letters: A, B and C are participants, and S is the server.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Example {
    pub faulty: Vec<Move>,
    pub right: Vec<Move>,
    /// How many moves both end with.
    #[serde(skip)]
    pub ending: usize,
}

/// A message, or without parties a remark.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Move {
    pub from: Vec<char>,
    pub to: Vec<char>,
    pub text: &'static str,
    /// The finding is at this one.
    pub reported: bool,
}

impl Example {
    pub fn of(rule: &str) -> Option<Self> {
        let letters = |parties: &str| {
            let mut letters: Vec<_> = parties.chars().filter(char::is_ascii_uppercase).collect();
            letters.dedup();
            letters
        };
        let to_move = |ExampleLine { step, caption, .. }: ExampleLine| {
            let (from, to) = step.split(' ').next()?.split_once('>').unwrap_or_default();
            Some(Move { from: letters(from), to: letters(to), text: caption?, reported: step.contains(" <- ") })
        };
        let moves = |without| lines(rule).filter(|line| line.only != Some(without)).filter_map(to_move).collect();
        let (faulty, right): (Vec<_>, Vec<_>) = (moves(Exchange::Right), moves(Exchange::Faulty));
        let before = faulty.iter().zip(&right).take_while(|(a, b)| a == b).count();
        let ending =
            faulty[before..].iter().rev().zip(right[before..].iter().rev()).take_while(|(a, b)| a == b).count();
        (!faulty.is_empty()).then_some(Self { faulty, right, ending })
    }
}
