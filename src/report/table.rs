//! Tables for a terminal.

use super::check::{CheckReport, FileReport, Finding, Verdict};
use super::clock::{self, Times};
use super::groups::{FindingGroup, NumberedFinding};
use super::parallel::write_each;
use super::rows::{MessageRow, RuleRow, TransitionRow};
use super::summary::Detail;
use super::text::plain;
use crate::rules::{Severity, counted};
use comfy_table::{Cell, CellAlignment, Color, ColumnConstraint, ContentArrangement, Table, Width, presets};
use std::io::{self, Write};
use textwrap::WordSplitter::NoHyphenation;

/// A table needs all its rows at hand, so a long listing gets one for every so many.
pub const ROWS_PER_TABLE: usize = 1_000;

/// Where the output goes.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    pub width: u16,
    pub colour: bool,
}

impl Style {
    pub const FILE: Self = Self { width: 80, colour: false };

    /// The columns that have a width get it, and the others share what is left.
    pub fn table(self, columns: &[(&str, Option<u16>)], ruled: bool) -> Table {
        let mut table = Table::new();
        table.load_style(if ruled { presets::UTF8_FULL } else { presets::UTF8_FULL_CONDENSED });
        table.force_no_tty().set_width(self.width).set_content_arrangement(ContentArrangement::Dynamic);
        table.set_header(columns.iter().map(|(name, _)| name));
        if self.colour {
            table.enforce_styling();
        }
        for (column, &(_, width)) in table.column_iter_mut().zip(columns) {
            width.map(|width| column.set_constraint(ColumnConstraint::Absolute(Width::Fixed(width + 2))));
        }
        table
    }

    fn verdict(self, verdict: Verdict) -> String {
        let code = [32, 33, 31, 31][verdict as usize];
        if self.colour { format!("\x1b[1;{code}m{verdict}\x1b[0m") } else { verdict.to_string() }
    }

    pub fn paragraph(self, out: &mut dyn Write, indent: &str, text: &str) -> io::Result<()> {
        self.fill(out, indent, indent, text)
    }

    /// A paragraph whose further lines are indented more, so that several can be told apart.
    pub fn item(self, out: &mut dyn Write, indent: &str, text: &str) -> io::Result<()> {
        self.fill(out, indent, &format!("{indent}  "), text)
    }

    fn fill(self, out: &mut dyn Write, indent: &str, hanging: &str, text: &str) -> io::Result<()> {
        let text = plain(text);
        if indent.len() + text.len() <= self.width.into() && !text.is_empty() && !text.ends_with(' ') {
            return writeln!(out, "{indent}{text}");
        }
        let options = textwrap::Options::new(self.width.into())
            .initial_indent(indent)
            .subsequent_indent(hanging)
            .break_words(false);
        writeln!(out, "{}", textwrap::fill(&text, options.word_splitter(NoHyphenation)))
    }

    /// Breaks lines between items only.
    pub fn list(self, out: &mut dyn Write, title: &str, items: impl Iterator<Item = String>) -> io::Result<()> {
        let mut line = format!("  {title}:");
        for item in items.map(|item| plain(&item)) {
            if line.chars().count() + item.chars().count() + 2 > self.width.into() {
                writeln!(out, "{}", std::mem::replace(&mut line, "   ".into()))?;
            }
            line += &format!(" {item},");
        }
        writeln!(out, "{}", line.trim_end_matches(','))
    }
}

pub fn severity_cell(text: String, severity: Option<Severity>) -> Cell {
    match severity {
        Some(Severity::Error) => Cell::new(text).fg(Color::Red),
        Some(Severity::Warning) => Cell::new(text).fg(Color::Yellow),
        _ => Cell::new(text),
    }
}

pub fn right(value: impl ToString) -> Cell {
    Cell::new(value.to_string()).set_alignment(CellAlignment::Right)
}

pub fn check(out: &mut dyn Write, report: &CheckReport, detail: Detail, style: Style) -> io::Result<()> {
    let one_line = |file: &FileReport| match detail {
        Detail::Brief if file.points.is_empty() => {
            file.passed_test().filter(|_| report.files.len() > 1).or_else(|| file.clean_pass())
        }
        _ => None,
    };
    write_each(out, &report.files, |out, file| match one_line(file) {
        Some(text) => writeln!(out, "{}: {}: {}", plain(&file.path), style.verdict(file.verdict), plain(&text)),
        None => check_file(out, file, detail, style),
    })?;
    if report.files.len() > 1 {
        let of = |verdict| {
            Some(report.files.iter().filter(|file| file.verdict == verdict).count())
                .filter(|&n| n > 0)
                .map(|n| format!("{n} {verdict}"))
        };
        let counts: Vec<_> =
            [Verdict::Error, Verdict::Fail, Verdict::Inconclusive, Verdict::Pass].into_iter().filter_map(of).collect();
        writeln!(
            out,
            "\n{}: {} ({})",
            style.verdict(report.verdict),
            counted(report.files.len(), "file"),
            counts.join(", ")
        )?;
    }
    Ok(())
}

fn check_file(out: &mut dyn Write, file: &FileReport, detail: Detail, style: Style) -> io::Result<()> {
    writeln!(out, "{}: {}", plain(&file.path), style.verdict(file.verdict))?;
    if file.frames > 0 || file.error.is_none() {
        style.paragraph(out, "  ", &file.summary())?;
    }
    if let Some(test) = &file.test {
        style.paragraph(out, "  ", &format!("Test: {}", test.title()))?;
    }
    for line in file.test_lines() {
        let hanging = " ".repeat(4 + line.hanging);
        let options = textwrap::Options::new(style.width.into()).initial_indent("    ").subsequent_indent(&hanging);
        writeln!(out, "{}", textwrap::fill(&line.text, options.word_splitter(NoHyphenation)))?;
    }
    let groups = file.groups();
    if !groups.is_empty() {
        let width = groups.iter().map(|group| group.shown.finding.rule.len()).max().unwrap_or(0).clamp(12, 32);
        let mut table = style.table(&[("Finding", Some(width as u16)), ("What happened", None)], true);
        table.set_content_arrangement(ContentArrangement::DynamicFullWidth);
        for group in groups {
            table.add_row(finding_cells(&group, usize::from(style.width).saturating_sub(width + 7)));
        }
        writeln!(out, "{table}")?;
    }
    if detail == Detail::Verbose {
        checks(out, file, style)?;
    }
    file.remarks_in(detail).iter().try_for_each(|remark| style.item(out, "  ", remark))?;
    super::conclusion::lines(file).iter().try_for_each(|line| style.item(out, "  ", line))
}

/// What was checked, and which rules had nothing to judge.
fn checks(out: &mut dyn Write, file: &FileReport, style: Style) -> io::Result<()> {
    let checks = file.checks();
    if checks.is_empty() {
        return Ok(());
    }
    writeln!(out, "  Checked:")?;
    checks.iter().try_for_each(|check| style.item(out, "    ", &check.to_string()))?;
    style.list(out, "No case to judge, or turned off", file.unapplied_rules().into_iter().map(str::to_owned))
}

/// The second has this `width`.
fn finding_cells(group: &FindingGroup<'_>, width: usize) -> [Cell; 2] {
    let NumberedFinding { number, finding } = group.shown;
    let mut lines = vec![format!("{}.", plain(&finding.message)), plain(&finding.attribution())];
    let hanging = textwrap::Options::new(width).subsequent_indent("      ").word_splitter(NoHyphenation);
    lines.extend(finding.lead_up_lines().iter().map(|step| textwrap::fill(step, &hanging)));
    lines.extend(finding.clues());
    let has_few = (1..=5).contains(&finding.related_frames.len());
    lines.extend(has_few.then(|| format!("Wireshark filter: {}", plain(&finding.filter))));
    lines.extend(group.repeats().into_iter().chain(group.other_culprits()).chain(group.variants()));
    lines.retain(|line| !line.is_empty());
    let (rule, Finding { severity, frame, .. }) = (plain(&finding.rule), finding);
    let when = clock::local(finding.time).strftime("%F\n%T %Z");
    let head = format!("{rule}\n{severity} #{number}\nframe {frame}\n{when}");
    [severity_cell(head, Some(*severity)), Cell::new(lines.join("\n"))]
}

pub fn messages(out: &mut dyn Write, rows: &[MessageRow], times: Times, style: Style) -> io::Result<()> {
    // An address is broken only where the fields would get less than a third of the width.
    let longest = rows.iter().map(|row| row.src.len().max(row.dst.len()) as u16).max().unwrap_or(0);
    let addresses =
        longest.min((style.width - style.width / 3).saturating_sub(if times.on_clock { 25 } else { 21 })).max(14);
    let mut table = style.table(&[("Frame, time", None), ("From, to, SSRC", Some(addresses)), ("Message", None)], true);
    for row in rows {
        let lines: Vec<_> =
            [row.title()].into_iter().chain(row.fields.iter().map(|field| plain(&field.line()))).collect();
        let when = format!("{}\n{}", row.frame, times.show(row.time, 6));
        let who = format!("{}\n{}\n{:#010x}", row.src, row.dst, row.ssrc);
        table.add_row([right(when), Cell::new(who), Cell::new(lines.join("\n"))]);
    }
    writeln!(out, "{table}")
}

pub fn transitions(out: &mut dyn Write, rows: &[TransitionRow], times: Times, style: Style) -> io::Result<()> {
    let mut table = style.table(&[("Frame, time", None), ("Machine", None), ("Transition", None)], true);
    for row in rows {
        let ssrc = row.ssrc.map(|ssrc| format!(" {ssrc:#010x}")).unwrap_or_default();
        let user = row.user.as_deref().map(|user| format!("\n{}", plain(user))).unwrap_or_default();
        let who = format!("{}{ssrc}\ncall {}, {}{user}", row.machine, row.call, row.address);
        let what = format!(
            "{} → {}\n{}{}, {}",
            row.from,
            row.to,
            row.trigger,
            if row.inferred { " (inferred)" } else { "" },
            row.clause
        );
        table.add_row([right(format!("{}\n{}", row.frame, times.show(row.time, 3))), Cell::new(who), Cell::new(what)]);
    }
    writeln!(out, "{table}")
}

pub fn rules(out: &mut dyn Write, rows: &[RuleRow], style: Style) -> io::Result<()> {
    let width = rows.iter().map(|row| row.rule.len() as u16).max();
    let mut table = style.table(&[("Rule", width), ("Severity", Some(8)), ("Reported when", None)], true);
    for row in rows {
        table.add_row([
            Cell::new(row.rule),
            severity_cell(row.severity.map_or("off", Severity::name).into(), row.severity),
            Cell::new(row.meaning),
        ]);
    }
    writeln!(out, "{table}")
}
