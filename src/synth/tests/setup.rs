//! The faults in setting up a participant's part in a call.

use super::{PlantedRun, SentMessage, each_form, holder, plan, run};
use crate::capture::time::SECOND;
use crate::synth::plan::Signalling;
use crate::synth::{Fault, Form, Plan};
use crate::wire::{Kind, field};

/// The rest of the SDP line that begins with `start`.
fn line<'a>(message: &'a SentMessage, start: &str) -> Option<&'a str> {
    str::from_utf8(&message.payload).ok()?.lines().find_map(|line| line.strip_prefix(start))
}

fn parameters(message: &SentMessage) -> Vec<&str> {
    line(message, "a=fmtp:MCPTT ").map_or(Vec::new(), |line| line.split(';').collect())
}

fn is_answer(message: &SentMessage) -> bool {
    message.payload.starts_with(b"SIP/2.0 200") && line(message, "m=application").is_some()
}

/// The parameters of an answer that its offer does not have with the same value, but for the SSRC of each side.
fn additions<'a>(all: &[SentMessage], answer: &'a SentMessage) -> Vec<&'a str> {
    let offer = all.iter().find(|it| it.client == answer.client && it.payload.starts_with(b"INVITE")).unwrap();
    let offered = parameters(offer);
    parameters(answer).into_iter().filter(|it| !offered.contains(it) && !it.starts_with("mc_floor_ssrc")).collect()
}

#[test]
fn a_conformant_answer_adds_nothing() {
    for seed in 0..20 {
        let signalling = Signalling::Sip;
        let duration = 5 * SECOND;
        let sent = run(&Plan { signalling, duration, vary: true, habits: true, queueing: true, ..plan(seed) }).0;
        let added: Vec<_> = sent.iter().filter(|it| is_answer(it)).map(|it| additions(&sent, it).len()).collect();
        assert!(!added.is_empty() && added.iter().all(|&count| count == 0));
    }
}

#[test]
fn one_answer_raises_the_priority_or_adds_a_parameter() {
    for (form, added) in [
        (Form::RaisedPriority, "mc_priority=210"),
        (Form::UnofferedQueueing, "mc_queueing"),
        (Form::UnofferedPriority, "mc_priority=200"),
        (Form::UnofferedGrant, "mc_granted"),
    ] {
        each_form(Fault::InvalidSdpAnswer, form, |PlantedRun { all, shown, .. }| {
            assert_eq!(additions(all, shown), [added]);
            assert_eq!(all.iter().filter(|it| is_answer(it) && !additions(all, it).is_empty()).count(), 1);
        });
    }
}

#[test]
fn one_party_sends_all_its_floor_control_to_another_port_than_its_peers_sdp_says() {
    for &form in Form::all_of(Fault::WrongPort) {
        each_form(Fault::WrongPort, form, |PlantedRun { all, shown, .. }| {
            let leg = |is_up| all.iter().filter(move |it| it.client == shown.client && it.is_up == is_up);
            let port = |start| leg(!shown.is_up).find_map(|it| line(it, start)?.split(' ').next()?.parse().ok());
            assert_eq!(shown.is_up, form != Form::ServerToClosedPort);
            assert!(leg(shown.is_up).filter(|it| it.kind.is_some()).all(|it| it.dst_port == shown.dst_port));
            assert!(port("m=application ").is_some_and(|floor: u16| floor != shown.dst_port));
            assert_eq!(port("m=audio ") == Some(shown.dst_port), form == Form::ClientToAudioPort);
            assert_eq!(leg(true).any(SentMessage::is_speech), form == Form::ClientToAudioPort);
        });
    }
}

#[test]
fn an_accepted_implicit_request_gets_no_answer() {
    each_form(Fault::UnansweredRequest, Form::ImplicitRequest, |PlantedRun { all, shown, is_staged, .. }| {
        assert!(is_answer(shown) && parameters(shown).contains(&"mc_implicit_request"));
        assert!(!parameters(shown).contains(&"mc_granted"));
        let mut leg = all.iter().filter(|it| it.client == 1 && it.kind.is_some() && it.time < shown.time + 6 * SECOND);
        assert!(leg.all(|it| !is_staged && it.is(Kind::Request)));
    });
}

#[test]
fn a_late_joiner_hears_speech_and_is_not_told_whose() {
    each_form(Fault::MissingTaken, Form::JoinerUntold, |PlantedRun { before, shown, after, is_staged, .. }| {
        assert!(holder(before).is_some() && before.iter().all(|it| it.client != shown.client || it.kind.is_none()));
        let mut sent = after.iter().filter(|it| it.client == shown.client && !it.is_up);
        assert!(!is_staged || is_answer(shown) && sent.clone().take_while(|it| it.kind.is_none()).count() > 30);
        assert!(sent.find(|it| it.is(Kind::Taken)).is_none_or(|it| it.time > shown.time));
    });
}

#[test]
fn a_refused_connect_draws_no_disconnect() {
    for seed in 0..5 {
        let (sent, frame) = run(&Plan { fault: Some(Fault::MissingDisconnect), ..plan(seed) });
        let (refusal, after) = sent[frame.unwrap() as usize - 1..].split_first().unwrap();
        assert!(refusal.is(Kind::SessionAck) && refusal.number(field::REASON_CODE) == Some(1));
        assert!(after.iter().all(|it| it.client != refusal.client || it.time > refusal.time + 20 * SECOND));
    }
}
