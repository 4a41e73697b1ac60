//! The types of call, upgrades, and talkers who hang up.

use super::{SentMessage, plan, run};
use crate::capture::time::SECOND;
use crate::synth::Plan;
use crate::synth::plan::{CallType, Signalling, Upgrade};
use crate::wire::{Kind, field, indicator};

fn with_sip(seed: u64) -> Plan {
    Plan { signalling: Signalling::Sip, duration: 40 * SECOND, ..plan(seed) }
}

fn contains(message: &SentMessage, text: &str) -> bool {
    String::from_utf8_lossy(&message.payload).contains(text)
}

#[test]
fn an_upgrade_is_signalled_to_all_and_sets_the_bit_from_then_on() {
    let mut pre_emptions = 0;
    for seed in 0..10 {
        let sent = run(&Plan { upgrade: Some(Upgrade::Emergency), ..with_sip(seed) }).0;
        let upgrades: Vec<_> = sent.iter().filter(|it| contains(it, "<mcpttBoolean>true")).collect();
        assert_eq!(upgrades.iter().map(|it| it.is_up).collect::<Vec<_>>(), [true, false, false, false]);
        let cancelled = sent.iter().find(|it| contains(it, "<mcpttBoolean>false")).map_or(u64::MAX, |it| it.frame);
        for granted in sent.iter().filter(|it| it.is(Kind::Granted)) {
            let is_emergency = granted.number(field::INDICATOR).unwrap() & indicator::EMERGENCY != 0;
            assert_eq!(is_emergency, (upgrades[0].frame..cancelled).contains(&granted.frame));
        }
        pre_emptions += sent.iter().filter(|it| it.is(Kind::Revoke) && it.time == upgrades[0].time).count();
    }
    assert!(pre_emptions > 0);
}

#[test]
fn in_a_broadcast_only_the_originator_is_granted_the_floor() {
    let sent = run(&Plan { call_type: CallType::Broadcast, ..with_sip(1) }).0;
    let all = |kind| sent.iter().filter(move |it| it.is(kind));
    assert!(all(Kind::Granted).count() > 0 && all(Kind::Granted).all(|it| it.client == sent[0].client));
    assert!(all(Kind::Deny).count() > 0 && all(Kind::Deny).all(|it| it.number(field::CAUSE) == Some(5)));
    assert!(all(Kind::Taken).all(|it| it.number(field::PERMISSION) == Some(0)));
}

#[test]
fn in_ambient_listening_one_burst_outlasts_t2() {
    let sent = run(&Plan { call_type: CallType::AmbientListening, ..with_sip(1) }).0;
    let speech: Vec<_> = sent.iter().filter(|it| it.is_speech()).map(|it| it.time).collect();
    assert!(speech[speech.len() - 1] - speech[0] > 39 * SECOND);
    assert!(!sent.iter().any(|it| it.is(Kind::Revoke)));
}

#[test]
fn a_talker_hangs_up_and_the_others_are_told_that_the_floor_is_free() {
    let sent = run(&Plan { hang_ups: true, duration: 120 * SECOND, ..with_sip(1) }).0;
    let bye = sent.iter().position(|it| it.payload.starts_with(b"BYE")).unwrap();
    let last_of_talker = sent[..bye].iter().rfind(|it| it.client == sent[bye].client && it.kind.is_some()).unwrap();
    assert!(last_of_talker.is(Kind::Granted));
    assert!(sent[bye..].iter().find(|it| it.kind.is_some()).unwrap().is(Kind::Idle));
}
