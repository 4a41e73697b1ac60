//! The keys that make a config a test: `[parties]`, and `steps`, `never` and `findings` under `[expect]`.

use super::step::{self, name_index};
use super::walk::*;
use super::words::{pattern, rule};
use crate::outputs::steps::{MAX_OPEN_NAMES, MAX_STEPS, Statement, Test, TestStep, Window};
use crate::rule::Rule;

pub fn read_parties(section: &TomlItem<'_>, test: &mut Test) -> TomlResult<()> {
    let mut given = Vec::new();
    for (name, item) in table(section)? {
        let index = at(name, name_index(name.get_ref(), &mut test.names))?;
        expect(item, (!given.contains(&index)).then_some(()), "each name once; case makes no difference")?;
        given.push(index);
        let is_one_word = |text: &&str| !text.is_empty() && !text.contains(char::is_whitespace);
        let text = item.get_ref().as_str().map(str::trim).filter(is_one_word);
        let text = expect(item, text, r#"a user or an address under [parties], such as "alice" or "192.0.2.7""#)?;
        test.names[index].statement = Some(Statement { text: text.to_owned(), address: pattern(text).ok() });
    }
    Ok(())
}

pub fn read_steps(item: &TomlItem<'_>, test: &mut Test) -> TomlResult<()> {
    test.steps = read_list(item, test, |step, earlier| {
        if step.window != Window::default() && earlier.iter().all(|step| step.is_negated) {
            return Err("`within` and `after` count from the packet of an earlier step, and there is none");
        }
        Ok(())
    })?;
    Ok(())
}

pub fn read_never(item: &TomlItem<'_>, test: &mut Test) -> TomlResult<()> {
    test.never = read_list(item, test, |step, _| {
        if step.is_negated || step.window != Window::default() {
            return Err("`no`, `within` and `after` belong in `steps`, and not in `never`");
        }
        Ok(())
    })?;
    Ok(())
}

/// `check` gets each step with those before it.
fn read_list(
    item: &TomlItem<'_>,
    test: &mut Test,
    check: impl Fn(&TestStep, &[TestStep]) -> Result<(), &'static str>,
) -> TomlResult<Vec<TestStep>> {
    let mut steps = Vec::new();
    for item in list(item, r#"a list, such as ["A -> server: Floor Request"]"#)? {
        let step = at(item, step::parse(text(item)?, &mut test.names))?;
        at(item, check(&step, &steps).map_err(str::to_owned))?;
        if steps.len() == MAX_STEPS {
            return at(item, Err(format!("a test has at most {MAX_STEPS} steps")));
        }
        if test.names.iter().filter(|name| name.statement.is_none()).count() > MAX_OPEN_NAMES {
            return at(item, Err(format!("a test has at most {MAX_OPEN_NAMES} names that [parties] lacks")));
        }
        steps.push(step);
    }
    Ok(steps)
}

/// Whether one name is a slip of one letter in another. Short names, and those with a mark such as `UE1` and `unit B`,
/// differ by one letter on purpose.
fn is_slip(name: &str, meant: &str) -> bool {
    let [name, meant] = [name, meant].map(|text| text.to_lowercase().replace(char::is_numeric, ""));
    let differs_at_end = name.strip_suffix(|_| true) == meant.strip_suffix(|_| true);
    meant.chars().count() > 3 && strsim::damerau_levenshtein(&name, &meant) == 1 && !differs_at_end
}

/// Refuses a misspelt name of `[parties]` that is only in `no` steps or in `never`. Such a name would stand for all
/// participants but the one that is meant, and the test would pass. `steps` are those that were read from `item`.
pub fn check_spelling(item: &TomlItem<'_>, steps: &[TestStep], test: &Test) -> TomlResult<()> {
    let stated = || test.names.iter().filter(|name| name.statement.is_some());
    for (item, step) in list(item, "a list")?.iter().zip(steps) {
        let forbidden = test.indexes(step.names() & !test.bindable_names()).map(|index| &test.names[index]);
        for open in forbidden.filter(|name| name.statement.is_none()) {
            if let Some(meant) = stated().find(|meant| is_slip(&open.text, &meant.text)) {
                return at(item, Err(format!("unknown party `{}`; the nearest is `{}`", open.text, meant.text)));
            }
        }
    }
    Ok(())
}

pub fn read_findings(item: &TomlItem<'_>, test: &mut Test) -> TomlResult<()> {
    test.findings.clear();
    for name in list(item, r#"a list of rules, such as ["missing-ack"]"#)? {
        let rule = Some(at(name, rule(text(name)?.trim()))?).filter(|&rule| rule != Rule::ExpectationFailed);
        test.findings.push(expect(name, rule, "a rule other than expectation-failed")?);
    }
    test.findings.sort();
    test.findings.dedup();
    Ok(())
}
