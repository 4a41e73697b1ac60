//! RTP that keeps a NAT open is no speech, and speech does not pass for it.

use super::dialogs::assert_findings;

const SPEECH: &str = "f03c9a417be2d05568c1aa0937fe4d12b6708c5e21d9f4a3067bc8e5319d2f40";
const TAG: &str = "9be2d05568c1aa0937fe4d12b6708c5e";

/// A call in which A, `after` its answer, sends so many packets without the floor. `tick` advances their timestamp.
fn call(after: &str, count: u32, (payload_type, tick, payload): (u8, u32, &str), found_at: Option<u32>) {
    let opening = ["A>S invite type=chat", "S>A ok", "S>A idle", &format!("wait {after}")].map(str::to_owned);
    let packets = (0..count).flat_map(|index| {
        let mark = if found_at == Some(index) { " <- media-without-floor" } else { "" };
        let header = format!("80{payload_type:02x}{index:04x}{:08x}41414141", index * tick);
        [format!("A:5000>S:5000 hex {header}{payload}{mark}"), "wait 10ms".to_owned()]
    });
    let ending = ["wait 1s", "A>S request", "S>A granted", "A>S rtp 1s", "A>S release", "S>A idle"].map(str::to_owned);
    assert_findings(opening.into_iter().chain(packets).chain(ending));
}

#[test]
fn a_short_run_of_keep_alives_is_no_speech() {
    for form in [(126, 320, SPEECH), (96, 320, TAG), (96, 320, &TAG[..20]), (96, 0, SPEECH)] {
        call("2s", 5, form, None);
    }
    call("100ms", 5, (96, 320, SPEECH), None);
}

#[test]
fn speech_is_found_even_if_it_is_short_or_looks_like_keep_alives() {
    call("2s", 5, (96, 320, SPEECH), Some(0));
    call("2s", 40, (96, 0, SPEECH), Some(0));
    call("2s", 40, (126, 320, SPEECH), Some(25));
    call("2s", 40, (96, 320, TAG), Some(25));
    call("100ms", 40, (96, 320, SPEECH), Some(25));
}
