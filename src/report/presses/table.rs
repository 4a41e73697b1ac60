//! Presses in words, a line for each.

use super::row::PressRow;
use super::terms::{PressOutcome, Trouble, TurnEnd};
use crate::report::clock;
use crate::report::names::Names;
use crate::report::table::Style;
use crate::report::text::{plain, some_of};
use crate::rules::counted;
use crate::wire::{Kind, cause, describe, field};
use std::io::{self, Write};

/// "20 ms" or "1.8 s".
fn length(millis: f64) -> String {
    if millis < 999.5 { format!("{millis:.0} ms") } else { format!("{:.1} s", millis / 1e3) }
}

impl PressRow {
    /// The user, or else the address.
    fn party(&self) -> &str {
        self.user.as_deref().unwrap_or(&self.address)
    }

    /// All whom the row names.
    pub fn parties(&self) -> impl Iterator<Item = &str> {
        self.holder.iter().chain(&self.missed_by).map(String::as_str).chain([self.party()])
    }

    fn has(&self, trouble: Trouble) -> bool {
        self.trouble.contains(&trouble)
    }

    /// "denied, cause 1: bob held the floor", or "granted in 20 ms; spoke 3.0 s; heard by 2 of 2".
    pub fn in_words(&self, names: &Names<'_>) -> String {
        let loss = self.loss_percent.filter(|_| self.has(Trouble::Lossy));
        let parts = [
            Some(self.outcome_in_words(names)),
            self.speech_in_words().filter(|_| self.outcome == PressOutcome::Granted),
            self.hearing_in_words(names),
            loss.map(|percent| format!("lossy: {percent:.1}% of the RTP lost")),
            self.end_in_words(),
            (!self.findings.is_empty()).then(|| format!("reported: {}", self.findings.join(", "))),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    fn outcome_in_words(&self, names: &Names<'_>) -> String {
        let holder = self.holder.as_deref().map(|holder| names.of(holder));
        let behind = holder.as_ref().map(|holder| format!(" behind {holder}")).unwrap_or_default();
        let words = match self.outcome {
            PressOutcome::Granted if self.queued => match self.queue_wait_ms.map(length) {
                Some(wait) => format!("granted after {wait} in the queue{behind}"),
                None => format!("granted from the queue{behind}"),
            },
            PressOutcome::Granted => match self.setup_time_ms.or(self.access_time_ms).map(length) {
                Some(wait) if self.has(Trouble::Slow) => format!("slow: granted after {wait}"),
                Some(wait) => format!("granted in {wait}"),
                None => "granted".to_owned(),
            },
            PressOutcome::Denied => {
                let is_for_holder = self.cause.is_none_or(|cause| cause == cause::DENY_ANOTHER_HAS_FLOOR);
                let held = holder.filter(|_| is_for_holder).map(|holder| format!("{holder} held the floor"));
                format!("denied{}", self.cause_in_words(Kind::Deny, held))
            }
            PressOutcome::Withdrawn if self.queued => format!("withdrawn from the queue{behind}"),
            PressOutcome::Withdrawn => "withdrawn before an answer".to_owned(),
            PressOutcome::Unanswered if self.queued => format!("unanswered: dropped from the queue{behind}"),
            PressOutcome::Unanswered => "unanswered".to_owned(),
            PressOutcome::Unknown if self.queued => format!("still queued{behind} when last seen"),
            PressOutcome::Unknown => "the capture does not show the answer".to_owned(),
        };
        let request = match self.implicit {
            Some(true) => " (implicit request)",
            Some(false) => "",
            None => " (no request seen)",
        };
        let sends = self.sends.filter(|&sends| sends > 1).map(|sends| format!(", sent {sends} times"));
        words + request + &sends.unwrap_or_default()
    }

    /// ", cause 2: burst too long". A `reason` takes the place of what the cause means.
    fn cause_in_words(&self, kind: Kind, reason: Option<String>) -> String {
        let meaning = self.cause.and_then(|cause| describe::meaning(kind, field::CAUSE, cause));
        let reason = reason.as_deref().or(meaning).filter(|reason| !reason.is_empty());
        let number = self.cause.map(|cause| format!(", cause {cause}")).unwrap_or_default();
        number + &reason.map(|reason| format!(": {reason}")).unwrap_or_default()
    }

    fn speech_in_words(&self) -> Option<String> {
        let held = self.talk_time_ms.map(length);
        if self.has(Trouble::NoSpeech) {
            return Some(held.map_or("no speech".to_owned(), |held| format!("no speech in {held}")));
        }
        let Some(spoken) = self.speech_ms.filter(|&spoken| spoken > 0.0).map(length) else {
            return held.map(|held| format!("held {held}"));
        };
        Some(match self.grant_to_first_rtp_ms.filter(|_| self.has(Trouble::LateSpeech)) {
            Some(delay) => format!("late speech: began {} after the grant; spoke {spoken}", length(delay)),
            None => format!("spoke {spoken}"),
        })
    }

    fn hearing_in_words(&self, names: &Names<'_>) -> Option<String> {
        let listeners = self.listeners?;
        let heard = self.heard_by.map(|heard_by| format!("heard by {heard_by} of {listeners}"));
        let unheard = self.has(Trouble::Unheard).then(|| "unheard".to_owned());
        let clipped = self.clipped_ms.filter(|_| self.has(Trouble::Clipped));
        let faults: Vec<_> =
            unheard.into_iter().chain(clipped.map(|it| format!("clipped by {}", length(it)))).collect();
        if faults.is_empty() {
            return heard;
        }
        let whom = some_of(self.missed_by.iter().map(|listener| names.of(listener)));
        let whom = if whom.is_empty() { counted(listeners, "listener") } else { whom };
        let heard = heard.map(|heard| format!("{heard}; ")).unwrap_or_default();
        Some(format!("{heard}{} at {whom}", faults.join(" or ")))
    }

    fn end_in_words(&self) -> Option<String> {
        match self.ended_by? {
            TurnEnd::Release => None,
            TurnEnd::Revoke if self.server.is_none() => Some("revoked: pre-empted".to_owned()),
            TurnEnd::Revoke => Some(format!("revoked{}", self.cause_in_words(Kind::Revoke, None))),
            TurnEnd::Silence => Some("ended by silence".to_owned()),
            TurnEnd::CallEnd => Some("ended with the call".to_owned()),
        }
    }
}

/// Lists presses under a heading for each file and day.
#[derive(Default)]
pub struct PressTable {
    heading: String,
}

impl PressTable {
    /// The names in some rows are as short as those rows allow. A line is never broken, so that it can be searched for.
    pub fn write(&mut self, out: &mut dyn Write, rows: &[PressRow], style: Style) -> io::Result<()> {
        let names = Names::new(rows.iter().flat_map(PressRow::parties));
        let width = rows.iter().map(|row| names.of(row.party()).chars().count()).max().unwrap_or(0).min(40);
        for row in rows {
            let time = clock::local(row.time);
            let heading = format!("{}: times are of {}", plain(&row.path), time.strftime("%F %Z"));
            if heading != self.heading {
                writeln!(out, "{heading}")?;
                self.heading = heading;
            }
            let words = row.in_words(&names);
            let words = if style.colour && !row.trouble.is_empty() { format!("\x1b[33m{words}\x1b[0m") } else { words };
            let party = names.of(row.party());
            writeln!(
                out,
                "{}  {party:width$}  {words}  [call {}, frame {}]",
                time.strftime("%T"),
                row.call,
                row.frame
            )?;
        }
        Ok(())
    }
}
