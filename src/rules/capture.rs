//! Faults of the capture itself, each reported once and blamed on nobody, and what went unchecked.

use super::{Draft, Rule, counted, duration};
use crate::capture::time::{Clock, Stamp};
use crate::capture::{Skipped, Totals, link_name};
use crate::replay::Tally;

/// All that reading a capture has learnt about the capture.
pub struct Reading<'a> {
    pub totals: Totals,
    pub skipped: &'a Skipped,
    pub clock: &'a Clock,
    pub tally: &'a Tally,
    pub last: Stamp,
}

impl Reading<'_> {
    /// Whether packets are known to be missing.
    pub fn is_lossy(&self) -> bool {
        self.totals.dropped > 0 || self.skipped.fragments_over_limit > 0
    }

    pub fn faults(&self) -> Vec<Draft> {
        let Self { totals, skipped, clock, tally, last } = *self;
        let mut drafts = Vec::new();
        let mut add = |count: u64, rule, stamp, subject: &str, text: String| {
            drafts.extend((count > 0).then(|| Draft::new(rule, stamp, subject, text)))
        };
        let text = format!(
            "The snap length cut {}; what is cut off was not checked. Capture with -s 0",
            counted(tally.cut.count, "control packet")
        );
        add(tally.cut.count, Rule::CaptureTruncated, tally.cut.first, "snap length", text);
        if let Some(offset) = totals.cut_at {
            add(
                1,
                Rule::CaptureTruncated,
                last,
                "last record",
                format!("The file ends inside the record at offset {offset}; the frames before it were checked"),
            );
        }
        let text = format!(
            "The capture has {} twice; each was checked once",
            counted(tally.duplicates.count, "control packet")
        );
        add(tally.duplicates.count, Rule::CaptureDuplicates, tally.duplicates.first, "", text);
        let text = format!(
            "The capture dropped {}; findings that a lost packet could explain are at most warnings",
            counted(totals.dropped, "packet")
        );
        add(totals.dropped, Rule::CaptureDrops, last, "", text);
        if let Some((stamp, step)) = clock.first_step {
            let text = format!(
                "Time steps back by {} here ({} in all); the frames were taken in file order",
                duration(step),
                counted(clock.steps, "step")
            );
            add(1, Rule::CaptureClock, stamp, "step back", text);
        }
        add(
            clock.untimed,
            Rule::CaptureClock,
            last,
            "no time",
            format!("No time is recorded for {}, so no deadline passes during them", counted(clock.untimed, "frame")),
        );
        let text = format!(
            "Only one direction of {} is in the capture; answers and Acks were not checked there",
            counted(tally.one_way.count, "leg")
        );
        add(tally.one_way.count, Rule::CaptureOneDirection, tally.one_way.first, "", text);
        for (&link, &(first, count)) in &skipped.unknown_links {
            add(
                count,
                Rule::CaptureUnknownLink,
                first,
                &link_name(link),
                format!("Skipped {} of link type {}", counted(count, "frame"), link_name(link)),
            );
        }
        let of_replay =
            tally.limits.iter().map(|(&what, &(limit, count))| (what, limit.to_string(), count.count, count.first));
        let of_capture = [
            ("headers in one frame", "32", skipped.too_deep),
            ("pending IP fragments", "1024 datagrams of 256 fragments", skipped.fragments_over_limit),
            ("buffered SIP over TCP", "256 KiB a stream, 32 MiB and 16384 streams in all", tally.tcp_over_limit),
        ];
        for (what, limit, count, stamp) in
            of_replay.chain(of_capture.map(|(what, limit, count)| (what, limit.to_owned(), count, last)))
        {
            add(
                count,
                Rule::CaptureLimit,
                stamp,
                what,
                format!("The limit on {what} ({limit}) was reached; {} went unchecked", counted(count, "packet")),
            );
        }
        drafts
    }

    /// For each thing that was not checked: its name, how many, and a sentence.
    pub fn unchecked(&self) -> Vec<(String, u64, String)> {
        let Self { skipped, tally, .. } = *self;
        let mut list: Vec<_> = [
            ("undecodable-frames", skipped.undecodable, "frame", " whose headers are cut or broken"),
            (
                "unknown-link-frames",
                skipped.unknown_links.values().map(|(_, count)| count).sum(),
                "frame",
                " of an unknown link type",
            ),
            ("incomplete-datagrams", skipped.incomplete_datagrams, "IP datagram", " with a fragment missing"),
            ("cut-packets", tally.cut.count, "control packet", " cut by the snap length"),
            ("encrypted-messages", tally.encrypted, "encrypted message", ""),
            ("legs-without-rtp", tally.without_media, "talker", " whose RTP is not in the capture (rules on RTP)"),
            ("legs-in-one-direction", tally.one_way.count, "leg", " seen in one direction (rules on answers)"),
            (
                "legs-sharing-ports",
                tally.shared_ports,
                "leg",
                " with changing SSRCs and no SDP to tell its calls apart (rules on state)",
            ),
        ]
        .into_iter()
        .map(|(name, count, noun, rest)| (name.to_owned(), count, counted(count, noun) + rest))
        .collect();
        for (name, &count) in &tally.siblings {
            let name = name.escape_ascii();
            list.push((
                format!("app-{name}"),
                count,
                format!("{} of the related protocol {name}", counted(count, "message")),
            ));
        }
        list.retain(|(_, count, _)| *count > 0);
        list
    }
}
