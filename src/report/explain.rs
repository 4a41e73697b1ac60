//! What `explain` prints for people.

use super::example::{Example, Move, ROLES};
use super::rows::RuleRow;
use super::table::Style;
use crate::rules::Severity;
use std::io::{self, Write};

pub fn write(out: &mut dyn Write, row: &RuleRow, style: Style) -> io::Result<()> {
    writeln!(out, "{} ({})\n", row.rule, row.severity.map_or("off", Severity::name))?;
    style.paragraph(out, "", row.meaning)?;
    row.example.iter().try_for_each(|it| example(out, it, style))?;
    let source = row.basis.map(|basis| {
        format!("TS 24.380, {}. The rule rests on {basis}; the full specification was not available.", row.clause)
    });
    for (title, text) in [
        ("Clause", source.as_deref()),
        ("Usual causes", Some(row.causes)),
        ("Not reported for", Some(row.excuses).filter(|&it| it != "None.")),
    ] {
        if let Some(text) = text {
            writeln!(out, "\n{title}")?;
            style.paragraph(out, "  ", text)?;
        }
    }
    Ok(())
}

/// "> S → B,C  Floor Taken", in lines of at most `width`. The text starts after `indent` columns of parties.
fn lines(it: &Move, indent: usize, width: usize) -> Vec<String> {
    let (head, text) = match it.from.is_empty() {
        true => ("  ".to_owned(), format!("({})", it.text)),
        false => (format!("{} {:indent$}  ", if it.reported { '>' } else { ' ' }, arrow(it)), it.text.to_owned()),
    };
    let hanging = " ".repeat(head.chars().count());
    let options = textwrap::Options::new(width).initial_indent(&head).subsequent_indent(&hanging);
    textwrap::wrap(&text, options).into_iter().map(String::from).collect()
}

fn arrow(it: &Move) -> String {
    let [from, to] = [&it.from, &it.to].map(|side| Vec::from_iter(side.iter().map(char::to_string)).join(","));
    format!("{from} → {to}")
}

fn example(out: &mut dyn Write, Example { faulty, right, ending }: &Example, style: Style) -> io::Result<()> {
    let all = || faulty.iter().chain(right);
    let width = usize::from(style.width.min(100)) / 2 - 1;
    let indent = all().map(|it| arrow(it).chars().count()).max().unwrap_or(0);
    writeln!(out, "\n{:width$}    Right", "  Faulty")?;
    // What the two share at the end stays side by side.
    let faulty = faulty.split_at(faulty.len() - ending);
    let right = right.split_at(right.len() - ending);
    for moves in [[faulty.0, right.0], [faulty.1, right.1]] {
        let [left, right] = moves.map(|moves| Vec::from_iter(moves.iter().flat_map(|it| lines(it, indent, width))));
        for index in 0..left.len().max(right.len()) {
            let [left, right] = [&left, &right].map(|lines| lines.get(index).map_or("", String::as_str));
            writeln!(out, "{}", format!("{left:width$}  {right}").trim_end())?;
        }
    }
    let has = |letter: &char| all().any(|it| it.from.contains(letter) || it.to.contains(letter));
    let roles = ROLES.iter().filter(|(letter, _)| has(letter)).map(|(letter, role)| format!("{letter} is {role}, "));
    writeln!(out)?;
    style.paragraph(out, "  ", &format!("{}and > marks the frame of the finding.", roles.collect::<String>()))
}
