//! The text of a call's SIP messages and their SDP.

use super::call::SimulatedCall;
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::synth::packet::SipStep;
use crate::synth::person::HIGH_PRIORITY;
use crate::synth::world::LinkDirection;

impl SimulatedCall {
    fn sdp(&self, index: usize, way: LinkDirection, is_offer: bool) -> String {
        let port = self.world.links[index].ends[way as usize];
        let plan = &self.world.plan;
        let ip = port.floor.host.ip();
        let opposite = if way == LinkDirection::Up { LinkDirection::Down } else { LinkDirection::Up };
        let form = self.pending_form(index);
        let has = |unoffered| !is_offer || form != Some(unoffered);
        let priority = HIGH_PRIORITY + if !is_offer && form == Some(Form::RaisedPriority) { 10 } else { 0 };
        let parameters = [
            (plan.queueing
                && has(Form::UnofferedQueueing)
                && (is_offer || plan.fault != Some(Fault::QueueingNotNegotiated) || !self.world.planting.is_pending()))
            .then(|| "mc_queueing".into()),
            has(Form::UnofferedPriority).then(|| format!("mc_priority={priority}")),
            (index == 0 && self.granted_in_sdp && has(Form::UnofferedGrant)).then(|| "mc_granted".into()),
            (index == 0 && self.implicit).then(|| "mc_implicit_request".into()),
            self.has_floor_ssrcs().then(|| format!("mc_floor_ssrc={}", self.header_ssrc(index, opposite))),
        ];
        let address = format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 });
        let parameters = parameters.into_iter().flatten().collect::<Vec<_>>().join(";");
        format!(
            "v=0\r\no=- {} 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\nm=audio {} RTP/AVP 96\r\n\
             m=application {} udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n",
            self.id, port.media, port.floor.port
        )
    }

    pub fn sip_text(&self, index: usize, way: LinkDirection, step: SipStep) -> String {
        let user = self.people[index].uri();
        let focus = format!("sip:group{}@mcptt.example", self.id);
        // The originator calls the server and the server the others; each client sends its own BYE.
        let (from, to) = if index == 0 || matches!(step, SipStep::Bye | SipStep::ByeAnswer) {
            (&user, &focus)
        } else {
            (&focus, &user)
        };
        let (method, number) = [("INVITE", 1), ("INVITE", 1), ("ACK", 1), ("BYE", 2), ("BYE", 2)][step as usize];
        let start = if matches!(step, SipStep::Answer | SipStep::ByeAnswer) {
            "SIP/2.0 200 OK".into()
        } else {
            format!("{method} {to} SIP/2.0")
        };
        let body = if method == "INVITE" { self.sdp(index, way, step == SipStep::Invite) } else { String::new() };
        let kind = if body.is_empty() { "" } else { "Content-Type: application/sdp\r\n" };
        let tag = if step == SipStep::Invite { "" } else { ";tag=2" };
        format!(
            "{start}\r\nVia: SIP/2.0/UDP mcptt.example;branch=z9hG4bK{method}\r\nFrom: <{from}>;tag=1\r\nTo: <{to}>{tag}\r\n\
             Call-ID: {}-{index}@mcptt.example\r\nCSeq: {number} {method}\r\n{kind}Content-Length: {}\r\n\r\n{body}",
            self.id,
            body.len()
        )
    }
}
