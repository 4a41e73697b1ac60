//! What becomes of speech at a server, whatever its habits, and by its faults.

use super::{PlantedRun, SentMessage, each_form, holder, plan, run};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::synth::form::{Hop, Stretch};
use crate::synth::plan::{Point, Topology};
use crate::synth::{Fault, Form, Plan};
use crate::wire::{Kind, field, indicator};
use std::collections::BTreeSet;

/// A listener's latest Unicast Media Flow Control has stopped its media.
fn has_stopped(before: &[SentMessage], client: u8) -> bool {
    let latest = before.iter().rfind(|it| it.client == client && it.is(Kind::FlowControl));
    latest.is_some_and(|it| it.number(field::FLOW_CONTROL) == Some(0))
}

#[test]
fn each_listener_gets_all_of_the_holders_speech_unless_it_has_stopped_it() {
    for seed in 0..40 {
        let sent = run(&Plan { habits: true, queueing: true, duration: 60 * SECOND, ..plan(seed) }).0;
        let is_ending = |it: &SentMessage| it.time > sent[0].time + 58 * SECOND;
        for client in 1..=4 {
            let is_owed = |at: &usize| {
                let before = &sent[..*at];
                let it = &sent[*at];
                it.is_speech()
                    && it.client != client
                    && holder(before) == Some(it.client)
                    && !has_stopped(before, client)
            };
            let owed: Vec<_> = (0..sent.len()).filter(is_owed).map(|at| &sent[at]).collect();
            let heard: usize = sent.iter().filter(|it| it.is_heard_by(client)).map(|it| it.frames().len()).sum();
            // What is held back for it when it stops its media, or leaves, is dropped.
            let stops = sent.iter().filter(|it| it.client == client && it.is(Kind::FlowControl)).count();
            let least = owed.iter().filter(|it| !is_ending(it)).count().saturating_sub(8 * stops.div_ceil(2));
            assert!(owed.len() > 20 && (least..=owed.len()).contains(&heard), "seed {seed}: {heard} of {}", owed.len());
        }
    }
}

#[test]
fn speech_that_is_not_encrypted_anew_arrives_as_it_was_spoken_and_in_order() {
    for topology in [Topology::Direct, Topology::Participating, Topology::NonControlling] {
        let mut compared = 0;
        for seed in 0..12 {
            let sent = run(&Plan { habits: true, topology, point: Point::Middle, jitter: 30 * MILLI, ..plan(seed) }).0;
            let mut spoken = sent.iter().filter(|it| it.is_speech() && it.client > 1).flat_map(SentMessage::frames);
            for frame in sent.iter().filter(|it| it.is_heard_by(1) && !it.is_encrypted()).flat_map(SentMessage::frames)
            {
                assert!(spoken.any(|it| it == frame), "{topology:?}, seed {seed}");
                compared += 1;
            }
        }
        assert!(compared > 1_000);
    }
}

#[test]
fn speech_without_the_floor_is_revoked_and_goes_nowhere() {
    let mut intrusions = 0;
    for seed in 0..40 {
        let sent = run(&Plan { habits: true, ..plan(seed) }).0;
        for (at, packet) in sent.iter().enumerate().filter(|(_, it)| it.is_speech()) {
            if holder(&sent[..at]) != Some(packet.client) {
                let near = |it: &&SentMessage| it.client == packet.client && (it.time - packet.time).abs() < SECOND;
                let is_passed_on = |it: &SentMessage| it.is_rtp() && it.frames().contains(&packet.frames()[0]);
                assert!(sent.iter().filter(near).any(|it| it.is(Kind::Revoke)), "seed {seed}, {packet:?}");
                assert!(!sent[at + 1..].iter().any(is_passed_on));
                intrusions += 1;
            }
        }
    }
    assert!(intrusions > 5);
}

#[test]
fn a_listener_is_told_who_talks_before_it_hears_speech() {
    for seed in 0..60 {
        let sent = run(&Plan { habits: true, vary: true, duration: 30 * SECOND, ..plan(seed) }).0;
        for client in 1..=4 {
            let first = sent.iter().find(|it| it.is_heard_by(client) || it.client == client && it.is(Kind::Taken));
            assert!(first.is_none_or(|it| it.is(Kind::Taken)), "seed {seed}");
        }
    }
}

/// For each packet of the burst that `packet` is in: how far into the burst it is, and whether `hears` gets it.
fn burst_as_heard(
    all: &[SentMessage],
    packet: &SentMessage,
    hears: impl Fn(&SentMessage) -> bool,
) -> Vec<(Nanos, bool)> {
    let own: Vec<_> = all.iter().filter(|it| it.is_speech() && it.client == packet.client).collect();
    let mut bursts = own.chunk_by(|a, b| b.time - a.time <= 100 * MILLI);
    let burst = bursts.find(|burst| burst.iter().any(|it| it.frame == packet.frame)).unwrap();
    let heard: BTreeSet<_> = all.iter().filter(|it| it.is_rtp() && hears(it)).flat_map(SentMessage::frames).collect();
    burst.iter().map(|it| (it.time - burst[0].time, heard.contains(it.frames()[0]))).collect()
}

#[test]
fn one_listener_lacks_all_of_a_burst_its_start_or_its_rest_at_each_hop() {
    for &form in Form::all_of(Fault::SpeechNotForwarded) {
        let Form::Unheard(hop, stretch) = form else { continue };
        each_form(Fault::SpeechNotForwarded, form, |PlantedRun { all, shown, is_staged, .. }| {
            assert!(shown.is_speech());
            // The second and the fourth participant have their own legs beside the subchannel.
            let listeners = if hop == Hop::Subchannel { vec![0, 2, 4] } else { vec![1, 2, 3, 4] };
            let gets =
                |client| move |it: &SentMessage| if client == 0 { it.is_multicast } else { it.is_heard_by(client) };
            let others = listeners.into_iter().filter(|&client| client != shown.client);
            let bursts = others.map(|client| (client, burst_as_heard(all, shown, gets(client))));
            let gaps: Vec<_> = bursts.filter(|(_, burst)| burst.iter().any(|(_, is_heard)| !is_heard)).collect();
            let [(client, burst)] = &gaps[..] else { panic!("{gaps:?}") };
            assert_eq!(*client == 0, hop == Hop::Subchannel);
            let mut runs: Vec<_> = burst.iter().map(|&(_, is_heard)| is_heard).collect();
            runs.dedup();
            match stretch {
                Stretch::All => assert_eq!(runs, [false]),
                Stretch::Start => assert!(runs == [false, true] || !is_staged && runs == [false]),
                Stretch::Rest => assert_eq!(runs, [true, false]),
            }
            assert!(!is_staged || burst.iter().filter(|(_, is_heard)| !is_heard).count() >= 10);
            let grant = all[..shown.frame as usize].iter().rfind(|it| it.is(Kind::Granted)).unwrap();
            assert!(hop != Hop::Dual || grant.number(field::INDICATOR).unwrap() & indicator::DUAL_FLOOR != 0);
        });
    }
}

#[test]
fn nobody_hears_a_burst() {
    each_form(Fault::SpeechNotForwarded, Form::NobodyHears, |PlantedRun { all, before, shown, .. }| {
        assert_eq!(holder(before), Some(shown.client));
        assert!(burst_as_heard(all, shown, |it| !it.is_up).iter().all(|(_, is_heard)| !is_heard));
    });
}

#[test]
fn an_intruder_is_revoked_and_heard_all_the_same() {
    each_form(Fault::SpeechLeaked, Form::IntruderForwarded, |PlantedRun { all, before, shown, after, .. }| {
        assert!(shown.is_speech() && holder(before) != Some(shown.client));
        assert!(after.iter().find(|it| it.client == shown.client && !it.is_up).unwrap().is(Kind::Revoke));
        let burst = burst_as_heard(all, shown, |it| it.is_heard_by(shown.client % 4 + 1));
        assert!(burst.len() >= 20 && burst.iter().all(|(_, is_heard)| *is_heard));
    });
}

#[test]
fn a_talker_hears_one_of_its_bursts() {
    each_form(Fault::SpeechLeaked, Form::TalkerEchoed, |PlantedRun { all, before, shown, .. }| {
        let spoken = before.iter().rfind(|it| it.is_speech()).unwrap();
        assert!(shown.is_heard_by(spoken.client) && shown.frames() == spoken.frames());
        assert!(burst_as_heard(all, spoken, |it| it.is_heard_by(spoken.client)).iter().all(|(_, is_heard)| *is_heard));
    });
}

#[test]
fn an_intruder_is_neither_heard_nor_revoked() {
    for form in [Form::ServerTolerates, Form::RelayTolerates] {
        each_form(Fault::MissingRevoke, form, |PlantedRun { all, before, shown, after, is_staged, .. }| {
            assert!(shown.is_speech() && holder(before) != Some(shown.client));
            let burst = burst_as_heard(all, shown, |it| !it.is_up);
            assert!((!is_staged || burst.len() >= 20) && burst.iter().all(|(_, is_heard)| !is_heard));
            let mut soon = after.iter().take_while(|it| it.time < shown.time + 3 * SECOND);
            assert!(!soon.any(|it| it.client == shown.client && it.is(Kind::Revoke)));
        });
    }
}
