//! Times, names and addresses as users write them, in flags and in the config.

use crate::calls::AddressPattern;
use crate::capture::time::{Nanos, SECOND};
use crate::rule::Rule;
use std::net::{IpAddr, SocketAddr};

const LONGEST_DURATION: Nanos = 86_400 * SECOND;

/// "500ms", "4s", "1.5s".
pub fn duration(text: &str) -> Result<Nanos, String> {
    let parsed =
        humantime::parse_duration(text.trim()).map_err(|_| "expected a time with its unit, such as 500ms or 4s")?;
    Nanos::try_from(parsed.as_nanos())
        .ok()
        .filter(|&nanos| nanos <= LONGEST_DURATION)
        .ok_or("expected at most a day".into())
}

/// The value that has this name, or a message with the nearest name.
pub fn choose<T, S: AsRef<str>>(
    what: &str,
    name: &str,
    choices: impl IntoIterator<Item = (S, T)>,
) -> Result<T, String> {
    let closeness =
        |(known, _): &(S, T)| (strsim::jaro_winkler(&known.as_ref().to_lowercase(), &name.to_lowercase()) * 1e6) as u32;
    match choices.into_iter().max_by_key(closeness) {
        Some((known, value)) if known.as_ref().eq_ignore_ascii_case(name) => Ok(value),
        nearest => {
            // A key pasted in the wrong place is not repeated.
            let shown = if name.chars().filter(char::is_ascii_hexdigit).count() >= 24 { "..." } else { name };
            Err(format!(
                "unknown {what} `{shown}`; the nearest is `{}`",
                nearest.as_ref().map_or("", |(known, _)| known.as_ref())
            ))
        }
    }
}

pub fn rule(name: &str) -> Result<Rule, String> {
    choose("rule", name, Rule::ALL.iter().map(|&rule| (rule.name(), rule)))
}

pub fn pattern(text: &str) -> Result<AddressPattern, String> {
    let with_port = text
        .parse::<SocketAddr>()
        .map(|address| AddressPattern { host: address.ip().into(), port: Some(address.port()) });
    with_port
        .or_else(|_| text.parse::<IpAddr>().map(|ip| AddressPattern { host: ip.into(), port: None }))
        .map_err(|_| "expected an address: ip, ip:port or [ip]:port".into())
}
