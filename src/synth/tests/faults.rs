//! Each of the server's faults is what its rule describes, at the frame that is reported, staged or anywhere.

use super::{SentMessage, holder, plan, run};
use crate::capture::time::SECOND;
use crate::synth::plan::{Point, Ports, Talkers};
use crate::synth::{Fault, Form, Plan, generate, needs};
use crate::wire::{Kind, field};
use clap::ValueEnum;

/// Calls `check` with what came before the fault's frame, that frame, what came after, and whether it is staged.
fn each_planting(fault: Fault, form: u8, check: impl Fn(&[SentMessage], &SentMessage, &[SentMessage], bool)) {
    for anywhere in [false, true] {
        let mut planted = 0;
        for seed in 0..20 {
            let (sent, frame) = run(&Plan { fault: Some(fault), form, anywhere, ..plan(seed) });
            let Some(at) = sent.iter().position(|it| Some(it.frame) == frame) else { continue };
            println!("seed {seed}, anywhere {anywhere}, {:?}", sent[at]);
            check(&sent[..at], &sent[at], &sent[at + 1..], !anywhere);
            planted += 1;
        }
        assert!(planted >= 5, "{planted} planted");
    }
}

/// The floor control among `sent` on the leg of `client`.
fn leg(sent: &[SentMessage], client: u8) -> impl DoubleEndedIterator<Item = &SentMessage> {
    sent.iter().filter(move |it| it.client == client && it.kind.is_some())
}

#[test]
fn one_listener_hears_of_the_next_talker_but_of_no_idle_floor() {
    each_planting(Fault::MissingIdle, 0, |before, release, after, is_staged| {
        assert!(release.is(Kind::Release) && holder(before) == Some(release.client));
        let told = (1..=4).filter_map(|client| leg(after, client).find(|it| !it.is_up));
        let untold: Vec<_> = told.filter(|it| !it.is(Kind::Idle) || it.time > release.time).collect();
        assert!(untold.len() == 1 && untold[0].client != release.client);
        assert!(!is_staged || untold[0].is(Kind::Taken) && untold[0].time > release.time + 3 * SECOND);
    });
}

#[test]
fn a_request_on_a_free_floor_is_denied_as_taken_or_queued() {
    for (fault, form, id, value) in
        [(Fault::WrongCause, 0, field::CAUSE, 1), (Fault::IllegalTransition, 1, field::QUEUE_INFO, 0x0105)]
    {
        each_planting(fault, form, |before, answer, _, _| {
            assert_eq!((holder(before), answer.number(id)), (None, Some(value)));
            assert!(leg(before, answer.client).next_back().unwrap().is(Kind::Request));
        });
    }
}

#[test]
fn a_burst_is_revoked_as_too_long_in_the_first_half_of_its_duration() {
    each_planting(Fault::WrongCause, 1, |before, revoke, _, _| {
        assert!(revoke.is(Kind::Revoke) && revoke.number(field::CAUSE) == Some(2));
        let grant = leg(before, revoke.client).rfind(|it| it.is(Kind::Granted)).unwrap();
        assert!(revoke.time - grant.time < i64::from(grant.number(field::DURATION).unwrap()) * SECOND / 2);
    });
}

#[test]
fn a_listener_is_denied_without_having_asked() {
    each_planting(Fault::IllegalTransition, 2, |before, deny, _, _| {
        assert!(deny.is(Kind::Deny) && !leg(before, deny.client).next_back().unwrap().is(Kind::Request));
    });
}

#[test]
fn listeners_are_told_idle_while_the_talker_goes_on() {
    each_planting(Fault::WrongAnnouncement, 0, |before, idle, after, is_staged| {
        let talker = holder(before).unwrap();
        assert!(idle.is(Kind::Idle) && leg(after, talker).all(|it| it.time > idle.time));
        let relayed = after.iter().take_while(|it| it.time < idle.time + 2 * SECOND);
        assert!(!is_staged || relayed.filter(|it| it.kind.is_none() && it.client == idle.client).count() > 15);
    });
}

#[test]
fn a_taken_names_someone_who_was_not_granted() {
    each_planting(Fault::WrongAnnouncement, 1, |before, taken, _, _| {
        assert!(holder(before).is_none() && taken.named().is_some_and(|named| named != taken.client));
    });
}

#[test]
fn a_taken_goes_to_the_talker_whom_it_names() {
    each_planting(Fault::WrongAnnouncement, 2, |before, taken, _, _| {
        assert_eq!([holder(before), taken.named()], [Some(taken.client); 2]);
    });
}

#[test]
fn a_queued_client_is_told_that_the_floor_is_idle() {
    each_planting(Fault::QueueDropped, 0, |before, idle, _, _| {
        let last = leg(before, idle.client).rfind(|it| !it.is(Kind::Taken)).unwrap();
        assert!(idle.is(Kind::Idle) && last.number(field::QUEUE_INFO).is_some_and(|info| info >> 8 <= 3));
    });
}

#[test]
fn two_are_told_the_same_position_and_again_when_they_ask() {
    each_planting(Fault::WrongQueuePosition, 0, |before, info, after, is_staged| {
        let is_queued = |client| leg(before, client).rfind(|it| !it.is(Kind::Taken)).unwrap().is(Kind::PositionInfo);
        let ahead = (1..=4).filter(|&client| is_queued(client)).count();
        assert_eq!(info.values(field::QUEUE_INFO), [[ahead as u8, 5]]);
        if is_staged {
            let later: Vec<_> = after.iter().filter(|it| it.is(Kind::PositionInfo)).take(4).collect();
            assert!(later.iter().all(|it| it.values(field::QUEUE_INFO) == [[1, 5]]));
            assert_eq!(later.iter().map(|it| it.client == info.client).collect::<Vec<_>>(), [false, true, false, true]);
        }
    });
}

#[test]
fn the_granted_is_of_an_emergency_call_and_the_taken_is_not() {
    each_planting(Fault::CallTypeMismatch, 0, |before, taken, _, _| {
        let grant = before.iter().rfind(|it| it.is(Kind::Granted)).unwrap();
        assert!(taken.is(Kind::Taken) && taken.time == grant.time);
        assert_eq!([grant, taken].map(|it| it.number(field::INDICATOR)), [Some(0x1000), Some(0x8000)]);
    });
}

#[test]
fn a_revoked_talker_falls_silent_and_next_asks_again() {
    each_planting(Fault::MissingRelease, 0, |_, revoke, after, _| {
        let mut sent = after.iter().filter(|it| it.is_up && it.client == revoke.client);
        let next = sent.find(|it| it.kind.is_some() || it.time > revoke.time + SECOND / 10);
        assert!(revoke.is(Kind::Revoke) && next.is_none_or(|it| it.is(Kind::Request)));
    });
}

#[test]
fn a_taken_has_the_talkers_ssrc_in_its_header() {
    each_planting(Fault::WrongSsrc, 0, |_, taken, after, _| {
        assert!(taken.is(Kind::Taken) && taken.audio() == Some(taken.ssrc()));
        assert!(after.iter().filter(|it| it.kind.is_some() && !it.is_up).all(|it| it.ssrc() != taken.ssrc()));
    });
}

#[test]
fn one_burst_has_another_ssrc_than_its_grant_gave() {
    each_planting(Fault::WrongSsrc, 1, |before, packet, _, _| {
        let granted = |at: usize| before[..at].iter().rfind(|it| it.is(Kind::Granted)).unwrap().audio().unwrap();
        assert!(packet.is_speech() && packet.ssrc() != granted(before.len()));
        assert!(before.iter().enumerate().filter(|(_, it)| it.is_speech()).all(|(at, it)| it.ssrc() == granted(at)));
    });
}

#[test]
fn a_field_occurs_twice() {
    each_planting(Fault::DuplicateField, 0, |_, message, _, _| assert_eq!(message.values(field::INDICATOR).len(), 2));
}

/// With pre-emption and erratic users, many of these holds are cut short, and the fault has to be planted again.
#[test]
fn a_hold_that_is_to_last_too_long_does_so_anywhere() {
    for (fault, least) in [(Fault::FloorNotFreed, 6 * SECOND), (Fault::TalkTimeExceeded, 5 * SECOND)] {
        let mut planted = 0;
        for seed in 0..40 {
            let (sent, frame) =
                run(&Plan { fault: Some(fault), anywhere: true, priorities: true, vary: true, ..plan(seed) });
            let Some(at) = sent.iter().position(|it| Some(it.frame) == frame) else { continue };
            let mut answers = leg(&sent[at..], sent[at].client).filter(|it| !it.is_up && !it.is(Kind::Granted));
            assert!(answers.all(|it| it.time > sent[at].time + least), "{fault:?}, seed {seed}");
            planted += 1;
        }
        assert!(planted >= 30, "{fault:?}: {planted} planted");
    }
}

#[test]
fn a_request_that_is_ignored_anywhere_is_ignored_in_its_repeats() {
    each_planting(Fault::UnansweredRequest, 0, |_, request, after, _| {
        let mut rest = leg(after, request.client).filter(|it| !it.is(Kind::Idle));
        let ended = rest.find(|it| !it.is(Kind::Request)).filter(|it| it.time < request.time + 3 * SECOND);
        assert!(request.is(Kind::Request) && ended.is_none_or(|it| it.is(Kind::Taken)));
    });
}

#[test]
fn anywhere_keeps_the_ports_the_talkers_and_the_capture_point() {
    let point = Point::Client;
    let ports = Ports::Nat;
    let talkers = Talkers::Dual;
    let asked = Plan { fault: Some(Fault::MissingTaken), point, ports, talkers, ..plan(0) };
    let layout = |anywhere| needs::completed(Plan { anywhere, ..asked.clone() });
    let [kept, staged] = [true, false].map(layout).map(|it| (it.point, it.ports, it.talkers));
    assert_eq!((kept, staged), ((point, ports, talkers), (Point::Middle, Ports::PerCall, Talkers::Single)));
}

#[test]
fn every_form_of_every_fault_has_an_occasion_anywhere_at_each_capture_point() {
    for &fault in Fault::value_variants() {
        for form in 0..Form::all_of(fault).len().max(1) as u8 {
            for &point in Point::value_variants() {
                let plan = Plan { fault: Some(fault), form, anywhere: true, point, vary: true, ..plan(1) };
                assert!(generate(&plan, std::io::sink()).unwrap().fault_frame.is_some(), "{fault:?} {form} {point:?}");
            }
        }
    }
}

#[test]
fn a_multi_talker_group_is_made_large_enough_for_a_queue_of_two() {
    for fault in [Fault::QueueOrder, Fault::WrongQueuePosition] {
        let plan = Plan { fault: Some(fault), anywhere: true, talkers: Talkers::Multi, participants: 3, ..plan(1) };
        assert!(generate(&plan, std::io::sink()).unwrap().fault_frame.is_some(), "{fault:?}");
    }
}

#[test]
fn a_form_is_taken_modulo_their_number() {
    let bytes = |fault, form| {
        let mut bytes = Vec::new();
        generate(&Plan { fault: Some(fault), form, ..plan(1) }, &mut bytes).unwrap();
        bytes
    };
    assert!(bytes(Fault::WrongCause, 1) == bytes(Fault::WrongCause, 3));
    assert!(bytes(Fault::WrongCause, 1) != bytes(Fault::WrongCause, 2));
    assert!(bytes(Fault::MissingAck, 0) == bytes(Fault::MissingAck, 7));
}
