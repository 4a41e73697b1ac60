//! Writes what is known of a SIP message as a message that is read the same.

use super::info::{INDICATIONS, McpttInfo};
use super::{Refer, Sdp, Sip};
use crate::capture::Endpoint;
use crate::wire::sdp;

const BOUNDARY: &str = "part";

/// A body, or a part of one.
struct Part {
    content_type: String,
    text: String,
}

impl Sip {
    /// The text of this message, without its key messages. `requester` has sent the request. No value may have a line
    /// end or markup in it.
    pub fn emit(&self, requester: Endpoint) -> String {
        let Self { method, sequence, .. } = self;
        let mut lines = vec![match self.status {
            Some(status) => format!("SIP/2.0 {status} {}", reason_phrase(status)),
            None => format!("{method} {} SIP/2.0", if self.to.is_empty() { "sip:unknown.invalid" } else { &self.to }),
        }];
        lines.push(format!("Via: SIP/2.0/UDP {requester}"));
        lines.extend(name_addr("From", &self.from, &self.from_tag));
        lines.extend(name_addr("To", &self.to, &self.to_tag));
        lines.extend((!self.call_id.is_empty()).then(|| format!("Call-ID: {}", self.call_id)));
        lines.push(format!("CSeq: {sequence} {method}"));
        lines.extend(self.rseq.map(|rseq| format!("RSeq: {rseq}")));
        lines.extend(self.rack.map(|(rseq, cseq)| format!("RAck: {rseq} {cseq} INVITE")));
        lines.extend(self.refer.iter().flat_map(refer_headers));
        lines.extend(self.session_expires.map(|seconds| format!("Session-Expires: {seconds}")));
        lines.extend(self.asks_for_privacy.map(|asks| format!("Privacy: {}", if asks { "id" } else { "none" })));
        lines.extend(self.declines_upgrade.then(|| "Warning: 399 unknown.invalid \"149\"".to_owned()));
        let body = self.body();
        lines.extend(body.as_ref().map(|body| format!("Content-Type: {}", body.content_type)));
        let text = body.map(|body| body.text).unwrap_or_default();
        format!("{}\r\nContent-Length: {}\r\n\r\n{text}", lines.join("\r\n"), text.len())
    }

    fn body(&self) -> Option<Part> {
        let description = match self.sdp {
            Sdp::Absent => None,
            Sdp::Unreadable => Some(sdp::UNREADABLE.to_owned()),
            Sdp::Read => Some(sdp::emit(self.description.as_ref())),
        };
        let description = description.map(|text| Part { content_type: "application/sdp".into(), text });
        let info = self.info.as_ref().map(info_part);
        if description.is_none() || info.is_none() {
            return description.or(info);
        }
        let enclose =
            |part: Part| format!("--{BOUNDARY}\r\nContent-Type: {}\r\n\r\n{}\r\n", part.content_type, part.text);
        let parts: String = description.into_iter().chain(info).map(enclose).collect();
        let content_type = format!("multipart/mixed;boundary={BOUNDARY}");
        Some(Part { content_type, text: format!("{parts}--{BOUNDARY}--\r\n") })
    }
}

/// By the class of the status (RFC 3261, 7.2).
fn reason_phrase(status: u16) -> &'static str {
    match status {
        ..200 => "Provisional",
        200..300 => "OK",
        300..400 => "Redirection",
        400.. => "Failure",
    }
}

fn name_addr(header: &str, uri: &str, tag: &str) -> Option<String> {
    match (uri, tag) {
        ("", "") => None,
        (_, "") => Some(format!("{header}: <{uri}>")),
        _ => Some(format!("{header}: <{uri}>;tag={tag}")),
    }
}

fn refer_headers(refer: &Refer) -> impl Iterator<Item = String> {
    let refer_to = format!("Refer-To: <{}{}>", refer.target, if refer.leaves { ";method=BYE" } else { "" });
    [refer_to].into_iter().chain(refer.dialog.as_ref().map(|call_id| format!("Target-Dialog: {call_id}")))
}

fn info_part(info: &McpttInfo) -> Part {
    let element = |name: &str, content: &str| format!("<{name}>{content}</{name}>");
    let mut elements = Vec::new();
    elements.extend(info.session_type.as_ref().map(|name| element("session-type", name)));
    elements.extend(info.group.as_ref().map(|uri| element("mcptt-calling-group-id", &element("mcpttURI", uri))));
    for (name, bit) in INDICATIONS {
        let is_raised = info.indications.raised & bit != 0;
        if is_raised || info.indications.cancelled & bit != 0 {
            elements.push(element(name, &element("mcpttBoolean", &is_raised.to_string())));
        } else if info.indications.unreadable & bit != 0 {
            elements.push(format!("<{name} type=\"Encrypted\"/>"));
        }
    }
    elements.extend(info.is_ambient_listening.then(|| "<ambient-listening-type/>".to_owned()));
    let parameters = element("mcptt-Params", &elements.concat());
    Part {
        content_type: "application/vnd.3gpp.mcptt-info+xml".into(),
        text: format!("<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\">{parameters}</mcpttinfo>"),
    }
}
