//! `floorcheck rules` and `floorcheck explain`.

use super::output::{self, RowFormat};
use super::settings::ConfigFlag;
use super::{Failure, words};
use crate::report::rows::RuleRow;
use crate::report::{self, explain, json_line, table};
use crate::rule::Rule;

#[derive(clap::Args)]
pub struct ListArgs {
    /// What to print
    #[arg(long, default_value = "table")]
    format: RowFormat,
}

#[derive(clap::Args)]
pub struct ExplainArgs {
    /// The name of a rule
    #[arg(value_parser = words::rule)]
    rule: Rule,
    #[command(flatten)]
    list: ListArgs,
}

pub fn list(args: &ListArgs, config: &ConfigFlag) -> Result<u8, Failure> {
    let policy = config.load()?.policy;
    let rows: Vec<_> = Rule::ALL.iter().map(|&rule| RuleRow::new(rule, policy.level(rule))).collect();
    output::print(|out| match args.format {
        RowFormat::Table => table::rules(out, &rows, output::terminal()),
        RowFormat::Json => report::json(out, &rows),
        RowFormat::Jsonl => rows.iter().try_for_each(|row| json_line(out, row)),
    })?;
    Ok(0)
}

pub fn explain(args: &ExplainArgs, config: &ConfigFlag) -> Result<u8, Failure> {
    let row = RuleRow::new(args.rule, config.load()?.policy.level(args.rule));
    output::print(|out| match args.list.format {
        RowFormat::Table => explain::write(out, &row, output::terminal()),
        RowFormat::Json => report::json(out, &row),
        RowFormat::Jsonl => json_line(out, &row),
    })?;
    Ok(0)
}
