//! The parts of a capture that were not read, or that some rules could not be applied to.

use super::facts::CaptureFacts;
use crate::rules::wording::counted;

/// One entry of the report's `not_checked`.
pub struct UncheckedPart {
    pub name: String,
    pub count: u64,
    pub description: String,
}

impl CaptureFacts {
    pub fn unchecked(&self) -> Vec<UncheckedPart> {
        self.unchecked_parts().into_iter().filter(|part| part.count > 0).collect()
    }

    /// Also those whose count is 0.
    pub fn unchecked_parts(&self) -> Vec<UncheckedPart> {
        let skipped = &self.summary.skipped;
        let counts = &self.counts;
        let gaps = &self.gaps;
        let of_unknown_links = skipped.unknown_links.values().map(|(_, count)| count).sum();
        // TLS on another port than SIP's may hold anything. It is worth a mention only where the calls' SIP is missing.
        let lacks_sip = counts.messages > 0 && !counts.has_sip;
        let other_tls = if lacks_sip { skipped.other_tls } else { 0 };
        let untimed = self.frames_without_usable_time();

        let mut parts = Vec::new();
        // The description is the count, the noun, and the rest of the phrase.
        let mut add = |name: &str, count: u64, noun: &str, rest: &str| {
            parts.push(UncheckedPart { name: name.to_owned(), count, description: counted(count, noun) + rest });
        };
        add("undecodable-frames", skipped.undecodable, "frame", " whose headers are cut or broken");
        add("unknown-link-frames", of_unknown_links, "frame", " of an unknown link type");
        add("incomplete-datagrams", skipped.incomplete_datagrams, "IP datagram", " with a fragment missing");
        add("unread-frames", self.unread_frames(), "frame", " with floor control that was not read");
        add("unaligned-files", self.summary.unaligned_files.len() as u64, "file", " whose clock could not be aligned");
        add("unusable-times", untimed, "frame", " without a usable time (rules on timing)");
        add("sip-under-tls", skipped.sip_tls, "segment", " of SIP under TLS (rules on SDP and the end of a call)");
        add("tls", other_tls, "segment", " of TLS, which may hold the SIP");
        add("encrypted-esp", skipped.unreadable_esp, "ESP packet", " not in the clear, which may hold SIP");
        add("compressed-sip", skipped.compressed_sip, "SIP message", " in a compressed WebSocket");
        add("cut-packets", counts.cut.count, "control packet", " cut by the snap length");
        add("encrypted-messages", counts.encrypted, "encrypted message", "");
        add("legs-without-rtp", gaps.without_media, "talker", " whose RTP is not in the capture (rules on RTP)");
        let unsure = " whose RTP cannot be told from that of others at the same address (rules on RTP)";
        add("legs-with-unsure-rtp", gaps.unsure_media, "talker", unsure);
        add("legs-in-one-direction", gaps.one_way.count, "leg", " seen in one direction (rules on answers)");
        add(
            "legs-sharing-ports",
            gaps.shared_ports,
            "leg",
            " with changing SSRCs and no SDP to tell its calls apart (rules on state)",
        );
        for (name, &count) in &counts.related_protocols {
            let name = name.escape_ascii();
            add(&format!("app-{name}"), count, "message", &format!(" of the related protocol {name}"));
        }
        parts
    }
}
