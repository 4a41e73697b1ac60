//! The language of steps: `[no] FROM -> TO: MESSAGE[, CONDITION]...`.

use super::words::{choose, duration};
use crate::calls::SipSummary;
use crate::capture::time::{Nanos, SECOND};
use crate::outputs::steps::{Content, End, FIELD_NAMES, MAX_NAMES, MessageType, Name, TestStep, Window};
use crate::wire::Kind;
use crate::wire::describe::INDICATOR_NAMES;
use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_till, take_while, take_while1};
use nom::character::complete::{char, satisfy, u16 as number};
use nom::combinator::{all_consuming, eof, not, opt, recognize, rest, value};
use nom::multi::{many0, many1_count};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

type Parsed<'a, T> = IResult<&'a str, T, ()>;

/// The parts of a step, before their words are looked up.
struct Phrase<'a> {
    is_negated: bool,
    from: &'a str,
    to: &'a str,
    message: &'a str,
    conditions: Vec<&'a str>,
}

fn spaces(input: &str) -> Parsed<'_, &str> {
    take_while(char::is_whitespace).parse(input)
}

fn arrow(input: &str) -> Parsed<'_, ()> {
    alt((value((), (many1_count(char('-')), spaces, char('>'))), value((), tag("→")))).parse(input)
}

fn name(input: &str) -> Parsed<'_, &str> {
    let letter = satisfy(|c| c.is_alphanumeric() || c.is_whitespace() || "_-.@+".contains(c));
    let (input, name) = preceded(spaces, recognize(many1_count(preceded(not(arrow), letter)))).parse(input)?;
    Ok((input, name.trim_end()))
}

fn negation(input: &str) -> Parsed<'_, ()> {
    value((), (spaces, tag_no_case("no"), take_while1(char::is_whitespace), not(arrow))).parse(input)
}

fn phrase<'a>(input: &'a str) -> Result<Phrase<'a>, String> {
    let expected = |what: &'static str| move |_| format!("expected {what}, as in `server -> A: Floor Revoke, cause=4`");
    let up_to_comma = || take_till(|c| c == ',').map(str::trim);
    let (input, (negation, from)) = (opt(negation), name).parse(input).map_err(expected("the sender"))?;
    let (input, ()) = arrow(input).map_err(expected("`->` after the sender"))?;
    let (input, to) = name(input).map_err(expected("the recipient after `->`"))?;
    let mut rest = (preceded(char(':'), up_to_comma()), many0(preceded(char(','), up_to_comma())));
    let (_, (message, conditions)) = rest.parse(input).map_err(expected("`:` and a message after the recipient"))?;
    Ok(Phrase { is_negated: negation.is_some(), from, to, message, conditions })
}

/// A word without its case and its spaces.
fn squeezed(word: &str) -> String {
    word.split_whitespace().collect::<String>().to_lowercase()
}

/// As `choose`, but spaces, hyphens and underscores make no difference either.
fn look_up<T: Copy>(what: &str, word: &str, choices: &[(String, T)]) -> Result<T, String> {
    let key = |word: &str| squeezed(word).replace(['-', '_'], "");
    let word_key = key(word);
    match choices.iter().find(|(known, _)| key(known) == word_key) {
        Some(&(_, found)) => Ok(found),
        None => choose(what, word, choices.iter().map(|(known, found)| (known, *found))),
    }
}

fn sip_methods() -> impl Iterator<Item = (String, u8)> {
    // The first entry stands for the methods that have no name.
    SipSummary::METHODS.into_iter().map(str::to_owned).zip(0..).skip(1)
}

/// "200", "200 OK", "SIP 200 to INVITE": the status, and the method if there is one.
fn sip_response(input: &str) -> Parsed<'_, (u16, Option<&str>)> {
    let method = alt((value(None, eof), preceded(tag("to"), rest).map(Some)));
    (delimited(opt(tag("sip")), number, opt(tag("ok"))), method).parse(input)
}

fn message_type(word: &str) -> Result<MessageType, String> {
    if let Ok((_, (status, method))) = sip_response(&squeezed(word)) {
        if !(200..700).contains(&status) {
            return Err("expected the status of a final SIP response, from 200 to 699".into());
        }
        let method = method.map(|method| choose("SIP method", method, sip_methods())).transpose()?;
        return Ok(MessageType::SipResponse { status, method });
    }
    if word.is_empty() {
        return Err("expected a message after `:`".into());
    }
    let mut choices = vec![("Ack".to_owned(), MessageType::EitherAck), ("RTP".to_owned(), MessageType::Rtp)];
    for kind in Kind::all().filter(|&kind| kind != Kind::Unknown) {
        let spellings = [kind.name().to_owned(), kind.name().replace("Floor ", "")];
        choices.extend(spellings.map(|name| (name, MessageType::control(kind))));
    }
    for (name, method) in sip_methods() {
        choices.extend([format!("SIP {name}"), name].map(|name| (name, MessageType::SipRequest(method))));
    }
    let has_condition = ["=", "within", "after"].iter().any(|part| squeezed(word).contains(part));
    let hint = if has_condition { ", and each condition follows a comma" } else { "" };
    look_up("message", word, &choices).map_err(|problem| problem + hint)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    /// An index into `FIELD_NAMES`.
    Field(usize),
    Party,
    Ack,
    Indicator(u16),
    Within,
    After,
}

/// The word that a condition starts with, and its value: "cause=4", "within 300ms", "imminent peril".
fn word_and_value(input: &str) -> Parsed<'_, (&str, &str)> {
    let word = take_till(|c: char| c == '=' || c.is_ascii_digit());
    (terminated(word, opt(char('='))).map(str::trim), rest.map(str::trim)).parse(input)
}

fn condition(word: &str) -> Result<Condition, String> {
    let fields = FIELD_NAMES.into_iter().zip((0..).map(Condition::Field));
    let bits = INDICATOR_NAMES.into_iter().zip((0..).map(|index| Condition::Indicator(0x8000 >> index)));
    let others = [
        ("party", Condition::Party),
        ("ack", Condition::Ack),
        ("within", Condition::Within),
        ("after", Condition::After),
    ];
    let choices: Vec<_> = fields.chain(bits).chain(others).map(|(name, it)| (name.to_owned(), it)).collect();
    look_up("condition", word, &choices)
}

fn time(text: &str) -> Result<Nanos, String> {
    duration(&squeezed(text))
}

/// A Duration is in seconds, and may be written with its unit.
fn field_value(field: &str, text: &str) -> Result<u16, String> {
    let most = if matches!(field, "priority" | "position") { u8::MAX.into() } else { u16::MAX };
    let whole_seconds = || {
        let nanos = time(text).ok().filter(|nanos| field == "duration" && nanos % SECOND == 0)?;
        u16::try_from(nanos / SECOND).ok()
    };
    let found = text.parse().ok().or_else(whole_seconds).filter(|&found| found <= most);
    found.ok_or_else(|| format!("expected a whole number from 0 to {most} after `{field}=`"))
}

/// The index of a name, which is added if it is new.
pub fn name_index(text: &str, names: &mut Vec<Name>) -> Result<usize, String> {
    let key = squeezed(text);
    if all_consuming(name).parse(text).is_err() || negation(text).is_ok() {
        return Err("expected a name of letters and digits, such as A or dispatcher".into());
    }
    if matches!(&*key, "server" | "any") {
        return Err(format!("`{key}` has a meaning of its own, and cannot be the name of a participant"));
    }
    if let Some(index) = names.iter().position(|name| squeezed(&name.text) == key) {
        return Ok(index);
    }
    if names.len() == MAX_NAMES {
        return Err(format!("a test has at most {MAX_NAMES} names"));
    }
    names.push(Name { text: text.trim().to_owned(), statement: None });
    Ok(names.len() - 1)
}

/// The word of the language that a name is likely to be a mistake for.
fn meant_word(text: &str) -> Option<&'static str> {
    let key = squeezed(text);
    let first_word = text.split_once(char::is_whitespace).map(|(first, _)| first.to_lowercase());
    if strsim::damerau_levenshtein(&key, "server") == 1 {
        Some("server")
    } else if matches!(&*key, "anyone" | "anybody") {
        Some("any")
    } else {
        matches!(first_word.as_deref(), Some("not" | "never")).then_some("no")
    }
}

fn end(text: &str, names: &mut Vec<Name>) -> Result<End, String> {
    match &*squeezed(text) {
        "server" => return Ok(End::Server),
        "any" => return Ok(End::Any),
        _ => {}
    }
    let index = name_index(text, names)?;
    // Any word can be an open name, so such a mistake would make a step that nothing fits.
    match meant_word(text).filter(|_| names[index].statement.is_none()) {
        Some(meant) => Err(format!("unknown party `{text}`; the nearest is `{meant}`")),
        None => Ok(End::Name(index)),
    }
}

/// The sender without a `no` that has no space after it. That shows only if the rest is known, and the whole is not.
fn after_joined_negation<'a>(sender: &'a str, names: &[Name]) -> Option<&'a str> {
    let is_known = |word: &str| {
        let key = squeezed(word);
        matches!(&*key, "server" | "any") || names.iter().any(|name| squeezed(&name.text) == key)
    };
    let parsed: Parsed<'_, _> = tag_no_case("no").parse(sender);
    parsed.ok().map(|(rest, _)| rest).filter(|rest| is_known(rest) && !is_known(sender))
}

fn add_condition(step: &mut TestStep, text: &str, names: &mut Vec<Name>) -> Result<Condition, String> {
    let (word, value) = word_and_value(text).map_or((text, ""), |(_, parts)| parts);
    let condition = condition(word)?;
    match condition {
        Condition::Field(index) => step.content.values[index] = Some(field_value(FIELD_NAMES[index], value)?),
        Condition::Party if squeezed(value) == "any" => {}
        Condition::Party => step.party = Some(name_index(value, names)?),
        Condition::Within => step.window.within = Some(time(value)?),
        Condition::After => step.window.after = Some(time(value)?),
        Condition::Ack | Condition::Indicator(_) if !value.is_empty() => {
            return Err(format!("`{word}` takes no value"));
        }
        Condition::Ack => step.content.ack = true,
        Condition::Indicator(bit) => step.content.indicator |= bit,
    }
    Ok(condition)
}

/// Names that are new are added to `names`.
pub fn parse(text: &str, names: &mut Vec<Name>) -> Result<TestStep, String> {
    let mut phrase = phrase(text)?;
    if let Some(sender) = after_joined_negation(phrase.from, names).filter(|_| !phrase.is_negated) {
        phrase = Phrase { is_negated: true, from: sender, ..phrase };
    }
    let mut step = TestStep {
        text: text.trim().to_owned(),
        is_negated: phrase.is_negated,
        from: end(phrase.from, names)?,
        to: end(phrase.to, names)?,
        content: Content::without_fields(message_type(phrase.message)?),
        party: None,
        window: Window::default(),
    };
    let mut given = Vec::new();
    for text in phrase.conditions.into_iter().filter(|text| !text.is_empty()) {
        let condition = add_condition(&mut step, text, names)?;
        if given.contains(&condition) {
            return Err("a condition is given twice".into());
        }
        given.push(condition);
    }
    check_possible(&step).map(|()| step)
}

/// Refuses a step that no packet can fit. With `no` or in `never` it would pass whatever happens.
fn check_possible(step: &TestStep) -> Result<(), String> {
    let message = step.content.message;
    if step.from == step.to && step.from != End::Any {
        return Err("the sender and the recipient are the same".into());
    }
    if step.has_fields() && message.kind().is_none() && message != MessageType::EitherAck {
        return Err(format!("{message} takes only `within` and `after`"));
    }
    if step.window.after.zip(step.window.within).is_some_and(|(after, within)| after > within) {
        return Err("no time is both `after` and `within` these".into());
    }
    Ok(())
}
