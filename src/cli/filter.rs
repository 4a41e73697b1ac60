//! The flags that choose a part of a capture, and what is said when nothing fits them.

use super::{Failure, complain, fail, words};
use crate::calls::{AddressPattern, Side};
use crate::capture::time::{Nanos, SECOND, seconds};
use crate::outputs::{Excerpt, Filter, Moment, Outcome, Span, local_to_epoch};
use crate::report::clock::{self, Times};
use crate::report::names;
use crate::rules::counted;

/// Under which the help lists the filters.
pub const HEADING: &str = "Filters";
/// A plain number above this is a time since 1970, as in JSON, and no time into a capture.
const EPOCH_FROM: f64 = 1e8;

#[derive(clap::Args)]
#[group(id = "filters", multiple = true)]
#[command(next_help_heading = HEADING)]
pub struct Filters {
    /// Only these calls, by the numbers that calls and check give them
    #[arg(long, value_name = "N", value_delimiter = ',')]
    call: Vec<u32>,
    /// Only the calls of this group: sip:fire@example.org, fire@example.org or fire
    #[arg(long)]
    group: Option<String>,
    /// Only this user: sip:alice@example.org, alice@example.org or alice
    #[arg(long)]
    user: Option<String>,
    /// Only the legs with this address at either end: ip, ip:port or [ip]:port
    #[arg(long, value_parser = words::pattern)]
    address: Option<AddressPattern>,
    /// Only the party with this SSRC, in decimal or as 0x1234abcd
    #[arg(long, value_parser = ssrc)]
    ssrc: Option<u32>,
    /// Only from this time on: 14:32, '2026-09-21 14:32:07.5', or 90s into the capture
    ///
    /// A clock time is local unless it ends in Z or an offset; TZ names another time zone. Without a date it is on
    /// the day that fits the capture. A plain number is seconds into the capture, or since 1970 as in JSON.
    #[arg(long, value_name = "TIME", value_parser = moment)]
    from: Option<Moment>,
    /// Only up to this time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    to: Option<Moment>,
    /// Only near this time
    #[arg(long, value_name = "TIME", value_parser = moment, conflicts_with_all = ["from", "to"])]
    around: Option<Moment>,
    /// How far on either side of --around [default: 2m]
    #[arg(long, value_name = "LENGTH", value_parser = words::duration, requires = "around")]
    within: Option<Nanos>,
}

#[derive(clap::Args)]
pub struct ClockFlag {
    /// Show times on the local clock, not as seconds into the capture; a filter with a clock time does so too
    #[arg(long)]
    clock: bool,
}

fn ssrc(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.to_lowercase().strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
}

fn moment(text: &str) -> Result<Moment, &'static str> {
    let text = text.trim();
    let number = || {
        let number = text.parse::<f64>().ok().filter(|number| (0.0..9e9).contains(number))?;
        let nanos = (number * 1e6).round() as Nanos * 1_000;
        Some(if number < EPOCH_FROM { Moment::AfterStart(nanos) } else { Moment::At(nanos) })
    };
    let instant = || text.parse::<jiff::Timestamp>().ok()?.as_nanosecond().try_into().ok().map(Moment::At);
    let dated = || local_to_epoch(text.parse().ok()?).map(Moment::At);
    // An offset after a time of day would be ignored.
    let is_time_of_day = text.contains(':') && text.chars().all(|c| c.is_ascii_digit() || ":.".contains(c));
    let padded = if text.find(':') == Some(1) { format!("0{text}") } else { text.to_owned() };
    let of_day = || padded.parse().ok().filter(|_| is_time_of_day).map(Moment::TimeOfDay);
    let length = || humantime::parse_duration(text).ok()?.as_nanos().try_into().ok().map(Moment::AfterStart);
    let moment = number().or_else(instant).or_else(dated).or_else(of_day).or_else(length);
    moment.ok_or("expected a time such as 14:32, 14:32:07.5, '2026-09-21 14:32', 2026-09-21T12:32Z or 90s")
}

impl Filters {
    pub fn filter(&self) -> Filter {
        let around = |moment| Span::Around(moment, self.within.unwrap_or(120 * SECOND));
        let span = self.around.map_or(Span::Between(self.from, self.to), around);
        Filter {
            calls: self.call.clone(),
            group: self.group.clone(),
            user: self.user.clone(),
            address: self.address,
            ssrc: self.ssrc,
            span,
        }
    }
}

impl ClockFlag {
    pub fn times(&self, filter: &Filter, origin: Nanos) -> Times {
        let on_clock = self.clock || filter.span.moments().any(|moment| !matches!(moment, Moment::AfterStart(_)));
        Times { origin: seconds(origin), on_clock }
    }
}

/// What a filter asks for. Where the capture is the only one of the run, it is told why that is nothing.
pub fn excerpt<'a>(outcome: &'a Outcome, filter: &'a Filter, is_alone: bool) -> Result<Excerpt<'a>, Failure> {
    let report = &outcome.report;
    let excerpt = Excerpt::new(&outcome.report, &outcome.recording, filter);
    excerpt.check_complete().or_else(|error| fail(format!("{}: {error}", report.path)))?;
    if !is_alone || report.frames == 0 {
        return Ok(excerpt);
    }
    if let Some(call) = filter.calls.iter().find(|&&call| !(1..=report.calls.len()).contains(&(call as usize))) {
        let calls = counted(report.calls.len(), "call");
        return fail(format!("{}: there is no call {call}; the capture has {calls}", report.path));
    }
    if excerpt.span.is_empty() {
        return fail(format!(
            "the span of time ends before it starts: {}",
            span(*excerpt.span.start(), *excerpt.span.end())
        ));
    }
    if excerpt.calls().next().is_none() && !report.calls.is_empty() {
        complain(&format!("{}: {}", report.path, why_nothing(&excerpt)));
    }
    Ok(excerpt)
}

fn span(from: Nanos, to: Nanos) -> String {
    format!("from {} to {}", clock::moment(seconds(from)), clock::moment(seconds(to)))
}

/// Says that an ID is unknown, and which was perhaps meant. `None` if no ID is known.
fn not_among<'a>(what: &str, wanted: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let mut known = known.peekable();
    known.peek()?;
    words::choose(what, wanted, known.flat_map(|id| [(id, ()), (names::short(id), ())])).err()
}

fn why_nothing(&Excerpt { report, recording, filter, .. }: &Excerpt<'_>) -> String {
    if let Some(group) = filter.group.as_deref().filter(|_| !report.calls.iter().any(|call| filter.fits_group(call))) {
        let known = report.calls.iter().filter_map(|call| call.group.as_deref());
        return not_among("group", group, known).unwrap_or("the capture names no group; only SIP does that".into());
    }
    let entries = recording.directory().entries();
    let is_absent = |fits: &dyn Fn(u32) -> bool| !(0..entries.len() as u32).any(fits);
    if let Some(user) = filter.user.as_deref().filter(|_| !entries.iter().any(|entry| filter.fits_user(entry))) {
        let known = entries.iter().filter_map(|entry| entry.user.as_deref());
        return not_among("user", user, known)
            .unwrap_or("the capture names no user; --address and --ssrc choose a party too".into());
    }
    if let Some(ssrc) = filter.ssrc.filter(|_| is_absent(&|leg| filter.fits_ssrc(recording, leg, &Side::BOTH))) {
        return format!("no party has the SSRC {ssrc} ({ssrc:#010x})");
    }
    if is_absent(&|leg| filter.fits_address(recording, leg, &Side::BOTH)) {
        return "no party has that address for floor control".into();
    }
    format!("no call fits the filters; the capture runs {}", span(recording.origin, recording.end))
}
