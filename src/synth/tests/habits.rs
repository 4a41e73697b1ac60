//! Each habit shows on the wire in some calls that ask for habits, and in none that do not.

use super::{SentMessage, holder, plan, run, short};
use crate::capture::time::{MILLI, SECOND};
use crate::synth::{EPOCH, Plan};
use crate::wire::{Kind, field};
use std::collections::{BTreeMap, BTreeSet};

const CALLS: u64 = 40;

fn is_a_habit(options: impl Fn(Plan) -> Plan, shows: impl Fn(&[SentMessage]) -> bool) {
    let count = |habits| (0..CALLS).filter(|&seed| shows(&run(&options(Plan { habits, ..plan(seed) })).0)).count();
    let with = count(true);
    let without = count(false);
    assert!(without == 0 && (2..CALLS as usize * 3 / 4).contains(&with), "{with} with habits, {without} without");
}

fn plain(plan: Plan) -> Plan {
    plan
}

fn all_of(sent: &[SentMessage], kind: Kind) -> impl Iterator<Item = &SentMessage> {
    sent.iter().filter(move |it| it.is(kind))
}

#[test]
fn headers_differ_from_field_14() {
    is_a_habit(plain, |sent| {
        let is_header = |ssrc| sent.iter().any(|it| it.kind.is_some() && it.ssrc() == ssrc);
        all_of(sent, Kind::Granted).all(|it| it.audio().is_some_and(|audio| !is_header(audio)))
    });
}

#[test]
fn each_grant_gives_a_new_audio_ssrc() {
    is_a_habit(plain, |sent| {
        let given: BTreeSet<_> = all_of(sent, Kind::Granted).map(SentMessage::audio).collect();
        given.len() == all_of(sent, Kind::Granted).count()
    });
}

#[test]
fn rtp_has_the_ssrc_of_field_14_whatever_the_habits() {
    for seed in 0..CALLS {
        let mut granted = [None; 5];
        for sent in run(&Plan { habits: true, queueing: true, priorities: true, ..plan(seed) }).0 {
            let granted = &mut granted[usize::from(sent.client)];
            *granted = if sent.is(Kind::Granted) { sent.audio() } else { *granted };
            assert!(!sent.is_speech() || granted.is_none_or(|audio| audio == sent.ssrc()), "seed {seed}, {sent:?}");
        }
    }
}

#[test]
fn the_ssrc_and_location_fields_come_and_go() {
    is_a_habit(plain, |sent| sent.iter().all(|it| it.audio().is_none()));
    is_a_habit(plain, |sent| all_of(sent, Kind::Request).all(|it| it.values(field::LOCATION) == [[0]]));
}

#[test]
fn each_leg_has_its_own_numbers() {
    is_a_habit(plain, |sent| {
        (1..=4).all(|client| {
            let numbers = sent.iter().filter(|it| it.client == client).filter_map(|it| it.number(field::SEQUENCE));
            numbers.zip(1..).all(|(number, expected)| number == expected)
        })
    });
}

#[test]
fn idle_is_not_repeated() {
    is_a_habit(plain, |sent| {
        let leg: Vec<_> = sent.iter().filter(|it| it.client == 1 && it.kind.is_some()).collect();
        !leg.windows(2).any(|pair| pair[0].is(Kind::Idle) && pair[1].is(Kind::Idle))
    });
}

#[test]
fn a_joiner_is_not_told_of_a_free_floor() {
    is_a_habit(plain, |sent| sent.iter().all(|it| it.client != 4 || it.is_up || it.time > EPOCH + 150 * MILLI));
}

#[test]
fn a_message_is_sent_three_times_at_most_until_it_is_acknowledged() {
    is_a_habit(
        |plan| Plan { acks: true, loss: 0.3, ..plan },
        |sent| {
            let copies = |first: &SentMessage| {
                let is_copy = |it: &&SentMessage| it.client == first.client && it.payload == first.payload;
                sent.iter().filter(is_copy).map(|it| it.time - first.time).collect::<Vec<_>>()
            };
            let all: Vec<_> = all_of(sent, Kind::Taken).filter(|it| it.asks_ack()).map(copies).collect();
            assert!(all.iter().all(|times| times.len() <= 3));
            all.iter().any(|times| times.starts_with(&[0, SECOND]))
        },
    );
}

#[test]
fn an_acknowledged_message_is_not_sent_again() {
    for seed in 0..CALLS {
        let sent = run(&Plan { habits: true, acks: true, ..plan(seed) }).0;
        let leg: Vec<_> = sent.iter().filter(|it| it.client == 1 && it.kind.is_some()).collect();
        assert!(
            !leg.windows(3).any(|it| it[0].is(Kind::Taken) && it[1].is(Kind::Ack) && it[0].payload == it[2].payload)
        );
    }
}

#[test]
fn the_message_type_has_the_ack_bit() {
    is_a_habit(
        |plan| Plan { acks: true, ..plan },
        |sent| all_of(sent, Kind::Ack).all(|it| it.values(field::MESSAGE_TYPE)[0][0] & 0x10 != 0),
    );
}

/// A talker asks again when its Releases were lost, and it has given up on them.
#[test]
fn a_repeated_granted_has_the_time_that_is_left() {
    is_a_habit(
        |plan| Plan { loss: 0.5, vary: true, talk: SECOND, duration: 400 * SECOND, ..plan },
        |sent| {
            let mut durations = all_of(sent, Kind::Granted).map(|it| it.number(field::DURATION).unwrap());
            let whole = durations.next().unwrap();
            durations.any(|seconds| (1..whole).contains(&seconds))
        },
    );
}

#[test]
fn the_idle_comes_after_a_drain() {
    is_a_habit(plain, |sent| {
        let ends_hold = |at: &usize| sent[*at].is(Kind::Release) && holder(&sent[..*at]) == Some(sent[*at].client);
        let at = (0..sent.len()).find(ends_hold).unwrap();
        all_of(&sent[at..], Kind::Idle).next().unwrap().time == sent[at].time + 200 * MILLI
    });
}

#[test]
fn timers_run_out_on_a_tick() {
    is_a_habit(plain, |sent| all_of(sent, Kind::Idle).filter(|it| it.time % (20 * MILLI) == 0).count() > 8);
}

#[test]
fn a_denied_user_lets_go_with_a_release() {
    is_a_habit(plain, |sent| {
        let next =
            |deny: &SentMessage| sent.iter().find(|it| it.frame > deny.frame && it.client == deny.client && it.is_up);
        all_of(sent, Kind::Deny).filter_map(next).filter(|it| it.is(Kind::Release)).count() > 2
    });
}

#[test]
fn a_talker_resumes_after_t1_and_is_revoked() {
    is_a_habit(plain, |sent| all_of(sent, Kind::Revoke).any(|it| it.number(field::CAUSE) == Some(3)));
}

#[test]
fn a_receive_only_listener_is_always_denied() {
    is_a_habit(plain, |sent| {
        let is_refused = all_of(sent, Kind::Deny).any(|it| it.number(field::CAUSE) == Some(5));
        assert!(!is_refused || all_of(sent, Kind::Granted).all(|it| it.client != 4));
        is_refused
    });
}

#[test]
fn an_emergency_call_says_so_in_every_message() {
    is_a_habit(plain, |sent| {
        let messages = sent.iter().filter(|it| it.kind.is_some() && !it.is(Kind::FlowControl));
        let bits: Vec<_> = messages.map(|it| it.number(field::INDICATOR)).collect();
        assert!(bits.iter().all(|it| *it == bits[0]));
        bits[0] == Some(0x1000)
    });
}

#[test]
fn relayed_rtp_is_one_stream_to_each_listener() {
    is_a_habit(plain, |sent| {
        let stream: Vec<_> = sent.iter().filter(|it| it.kind.is_none() && !it.is_up && it.client == 1).collect();
        let sequence = |it: &SentMessage| short(&it.payload[2..]);
        stream.windows(2).all(|it| it[0].ssrc() == it[1].ssrc() && sequence(it[1]) == sequence(it[0]).wrapping_add(1))
    });
}

#[test]
fn calls_share_an_rtp_port() {
    is_a_habit(
        |plan| Plan { calls: 4, duration: 20 * SECOND, ..plan },
        |sent| {
            let speech = || sent.iter().filter(|it| it.is_speech());
            let call = |it: &SentMessage| (it.client - 1) / 4;
            speech().any(|a| speech().any(|b| call(a) != call(b) && a.dst_port == b.dst_port))
        },
    );
}

/// For each packet that the first client hears, the talker's packet that it begins with, if that can be told.
fn origins(sent: &[SentMessage]) -> impl Iterator<Item = (&SentMessage, &SentMessage)> {
    let spoken: BTreeMap<_, _> = sent.iter().filter(|it| it.is_speech()).map(|it| (it.frames()[0], it)).collect();
    sent.iter().filter(|it| it.is_heard_by(1)).filter_map(move |it| Some((*spoken.get(it.frames()[0])?, it)))
}

#[test]
fn relayed_rtp_keeps_its_ssrc_under_other_numbers_and_timestamps() {
    is_a_habit(plain, |sent| {
        let differs =
            |(a, b): (&SentMessage, &SentMessage)| [2..4, 4..8].map(|at| a.payload[at.clone()] != b.payload[at]);
        origins(sent).any(|pair| pair.0.ssrc() == pair.1.ssrc() && differs(pair) == [true; 2])
    });
}

#[test]
fn relayed_rtp_has_another_payload_of_another_length() {
    is_a_habit(plain, |sent| {
        origins(sent).count() == 0 && sent.iter().any(|it| it.is_heard_by(1) && it.is_encrypted())
    });
}

#[test]
fn two_packets_go_on_as_one_and_the_numbers_have_no_gaps() {
    is_a_habit(plain, |sent| {
        let stream: Vec<_> = sent.iter().filter(|it| it.is_heard_by(1)).collect();
        let step = |it: &[&SentMessage]| short(&it[1].payload[2..]).wrapping_sub(short(&it[0].payload[2..]));
        let is_repacketised = stream.iter().filter(|it| it.frames().len() == 2).count() > stream.len() * 3 / 4;
        assert!(!is_repacketised || stream.windows(2).all(|it| it[0].ssrc() != it[1].ssrc() || step(it) == 1));
        is_repacketised
    });
}

#[test]
fn the_start_of_a_burst_is_buffered() {
    is_a_habit(plain, |sent| origins(sent).any(|(spoken, heard)| heard.time - spoken.time >= 200 * MILLI));
}

#[test]
fn a_listener_stops_its_media_and_gets_none_until_it_resumes() {
    is_a_habit(plain, |sent| {
        let orders: Vec<_> = all_of(sent, Kind::FlowControl).collect();
        for pair in orders.chunks_exact(2) {
            assert_eq!([pair[0], pair[1]].map(|it| it.number(field::FLOW_CONTROL)), [Some(0), Some(0x8000)]);
            let between = &sent[pair[0].frame as usize..pair[1].frame as usize];
            assert!(!between.iter().any(|it| it.is_heard_by(pair[0].client)));
        }
        orders.len() > 2
    });
}
