//! A ladder diagram for a terminal.

mod fan_out;
mod sections;

use super::chart::{Chart, ChartRow, ChartRowContent};
use super::clock::{self, Times};
use super::forwarding::{Forwarding, Label};
use super::table::Style;
use super::text::{plain, some_of};
use crate::rules::{Severity, counted};
use sections::Section;
use std::io::{self, Write};

/// Between two lifelines. A terminal so narrow that it gets `MIN_COLUMNS` may have less.
const MIN_SPACING: usize = 6;
const MAX_SPACING: usize = 14;
const MIN_COLUMNS: usize = 4;
/// The lifelines leave the labels this much, and a longer label goes on in the next line.
const LABEL: usize = 30;

fn put(line: &mut Vec<char>, at: usize, text: &str) {
    for (index, c) in (at..).zip(text.chars()) {
        line.resize(line.len().max(index + 1), ' ');
        line[index] = c;
    }
}

/// The lines beside a row. `whom` says which listeners it stands for.
fn labels(row: &ChartRow, label: &Label, whom: Option<String>, width: usize) -> Vec<String> {
    let text = plain(&label.text);
    let whom = whom.map(|whom| format!(" {whom}")).unwrap_or_default();
    let texts = match &row.what {
        ChartRowContent::State { .. } => vec![("  ", format!("[{text}]{whom}"))],
        ChartRowContent::Finding { number, details, .. } => {
            vec![("! ", format!("{text} #{number}")), ("  ", details.first().cloned().unwrap_or_default())]
        }
        _ => vec![(if label.is_missed { "! " } else { "" }, text + if whom.is_empty() { "" } else { "," } + &whom)],
    };
    let lines = texts.iter().flat_map(|(indent, text)| {
        let options = textwrap::Options::new(width).word_splitter(textwrap::WordSplitter::NoHyphenation);
        textwrap::wrap(text, options.initial_indent(indent).subsequent_indent("  "))
    });
    lines.map(String::from).collect()
}

/// Each name over its lifeline. One that would reach the next goes higher up, in as many lines as keep them apart.
fn heads(names: &[&str], spacing: usize, width: usize) -> Vec<Vec<char>> {
    let mut lines = Vec::<Vec<char>>::new();
    let mut lowest = Vec::new();
    for (index, name) in names.iter().enumerate() {
        let column = index * spacing;
        let length = name.chars().count();
        let room = width.saturating_sub(column).max(2);
        let name =
            if length > room { name.chars().take(room - 1).chain(['…']).collect() } else { (*name).to_owned() };
        let fits = length < spacing || index + 1 == names.len();
        put(&mut lowest, column, if fits { &name } else { "│" });
        if !fits {
            let free = lines.iter().position(|line| line.len() < column).unwrap_or(lines.len());
            lines.resize(lines.len().max(free + 1), Vec::new());
            put(&mut lines[free], column, &name);
        }
    }
    lines.push(lowest);
    lines
}

/// The lifelines of a section, so far apart, with the arrow or the mark of a row.
fn drawing(section: &Section<'_>, spacing: usize, row: Option<&ChartRow>) -> Vec<char> {
    let mut line = Vec::new();
    for column in 0..section.columns() {
        put(&mut line, column * spacing, "│");
    }
    let Some(row) = row else { return line };
    let from = section.column(row.party) * spacing;
    match (&row.what, row.receiver().map(|to| section.column(to) * spacing)) {
        (what, Some(to)) => {
            let stroke = match what {
                ChartRowContent::Burst { .. } => "═",
                ChartRowContent::Message { is_sip: true, .. } => "╌",
                _ => "─",
            };
            // The arrow of a lost message stops halfway between its recipient and the lifeline before that.
            let gap = if row.is_lost() { spacing.div_ceil(2) } else { 1 };
            let (tip, head) = if to > from { (to - gap, ">") } else { (to + gap, "<") };
            put(&mut line, from.min(tip) + 1, &stroke.repeat(from.abs_diff(tip).saturating_sub(1)));
            put(&mut line, tip, if row.is_lost() { "x" } else { head });
        }
        (ChartRowContent::State { .. }, _) => put(&mut line, from, "o"),
        _ => put(&mut line, from, "X"),
    }
    line
}

/// What the sections of one chart have in common.
struct Ladder<'a> {
    chart: &'a Chart,
    forwarding: Forwarding<'a>,
    times: Times,
    style: Style,
    frame_width: usize,
    time_width: usize,
}

impl<'a> Ladder<'a> {
    fn new(chart: &'a Chart, times: Times, style: Style) -> Self {
        let widest =
            |text: &dyn Fn(&ChartRow) -> String| chart.events.iter().map(|it| text(it).len()).max().unwrap_or(0);
        let frame_width = widest(&|row| row.frame.to_string()).max("Frame".len());
        let time_width = widest(&|row| times.show(times.origin + row.time, 3)).max("Time".len());
        Self { chart, forwarding: Forwarding::new(chart), times, style, frame_width, time_width }
    }

    fn margin(&self, frame: &str, time: &str) -> String {
        let Self { frame_width, time_width, .. } = *self;
        format!("{frame:>frame_width$} {time:>time_width$} ")
    }

    /// The width beside the margin.
    fn room(&self) -> usize {
        usize::from(self.style.width).saturating_sub(self.margin("", "").len())
    }

    /// The greatest distance from the first lifeline to the last.
    fn span(&self) -> usize {
        self.room().saturating_sub(LABEL + 2)
    }

    fn legend(&self, out: &mut dyn Write, section: &Section<'_>, is_continued: bool) -> io::Result<()> {
        let Self { chart, style, .. } = *self;
        let start = clock::moment(self.times.origin + section.rows.first().map_or(0.0, |row| row.time));
        writeln!(out, "Call {}{}, from {start}", chart.call, if is_continued { " (continued)" } else { "" })?;
        for party in section.drawn.iter().map(|&party| &chart.parties[party]) {
            let user = party.user.as_ref().map(|user| format!("{user} at ")).unwrap_or_default();
            let text = match party.user.is_some() || !party.name.starts_with(party.role) {
                _ if party.name == party.address => format!("{} ({})", party.address, party.role),
                true => format!("{}: {user}{} ({})", party.name, party.address, party.role),
                false => format!("{}: {}", party.name, party.address),
            };
            style.item(out, "  ", &text)?;
        }
        if !section.listeners.is_empty() {
            let names = some_of(section.listeners.iter().map(|&party| &chart.parties[party].name));
            style.item(out, "  ", &format!("{}: {names}", counted(section.listeners.len(), "listener")))?;
        }
        writeln!(out)
    }

    fn section(&self, out: &mut dyn Write, section: &Section<'_>) -> io::Result<()> {
        let gaps = section.columns().saturating_sub(1);
        let spacing = (self.span() / gaps.max(1)).clamp(3, MAX_SPACING);
        let labels_at = gaps * spacing + 2;
        let names = section.drawn.iter().map(|&party| &*self.chart.parties[party].name);
        let names = Vec::from_iter(names.chain((!section.listeners.is_empty()).then_some("listeners")));
        let heads = heads(&names, spacing, self.room());
        for (line, below) in heads.iter().zip((0..heads.len()).rev()) {
            let margin = if below == 0 { self.margin("Frame", "Time") } else { self.margin("", "") };
            writeln!(out, "{margin}{}", String::from_iter(line))?;
        }
        for folded in fan_out::fold(self.chart, section) {
            let row = folded.first;
            let label = self.forwarding.label(row);
            let severity = row.severity().or(label.is_missed.then_some(Severity::Warning));
            let (on, off) = match severity.filter(|_| self.style.colour) {
                Some(Severity::Error) => ("\x1b[31m", "\x1b[0m"),
                Some(Severity::Warning) => ("\x1b[33m", "\x1b[0m"),
                _ => ("", ""),
            };
            let mut start = self.margin(&row.frame.to_string(), &self.times.show(self.times.origin + row.time, 3));
            let mut line = drawing(section, spacing, Some(row));
            let width = self.room().saturating_sub(labels_at).max(LABEL / 2);
            for text in labels(row, &label, folded.whom(self.chart), width) {
                put(&mut line, labels_at, &text);
                writeln!(out, "{on}{start}{}{off}", String::from_iter(&line))?;
                start = self.margin("", "");
                line = drawing(section, spacing, None);
            }
        }
        writeln!(out)
    }
}

pub fn write(out: &mut dyn Write, chart: &Chart, times: Times, style: Style) -> io::Result<()> {
    let ladder = Ladder::new(chart, times, style);
    let max_columns = (ladder.span() / MIN_SPACING + 1).max(MIN_COLUMNS);
    for (index, section) in sections::split(chart, max_columns).iter().enumerate() {
        ladder.legend(out, section, chart.part > 0 || index > 0)?;
        ladder.section(out, section)?;
    }
    Ok(())
}

#[test]
fn the_arrow_of_a_lost_message_stops_short() {
    let section = Section { rows: &[], drawn: vec![0, 1, 2], listeners: Vec::new() };
    let arrow = |party, to, is_lost| {
        let title = "Floor Idle".to_owned();
        let what =
            ChartRowContent::Message { to, title, details: Vec::new(), is_sip: false, is_lost, count: 1, until: 0.0 };
        let row = ChartRow { frame: 1, time: 0.0, party, what };
        format!("{} {}", String::from_iter(drawing(&section, 6, Some(&row))), row.label())
    };
    assert_eq!(arrow(0, 2, false), "│──────────>│ Floor Idle");
    assert_eq!(arrow(0, 2, true), "│────────x  │ Floor Idle, lost in the network");
    assert_eq!(arrow(1, 0, true), "│  x──│     │ Floor Idle, lost in the network");
}
