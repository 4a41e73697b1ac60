//! Which SDP binds a leg, in dialogs that fork, are refused, or pass a proxy.

use super::script::Script;
use crate::Options;

/// A step of a script, or a SIP message: `A>S METHOD CSEQ` or `A>S STATUS CSEQ METHOD`, and then any of these.
/// `tag=T` is the callee's, `limit=N` gives SDP with that `mc_priority`, `at=P` is the party that it describes,
/// `body=TEXT` is another body, and `Name:value` is a header. A is the caller.
fn step(line: &str) -> String {
    let words: Vec<&str> = line.split(' ').collect();
    let Some((from, to)) = words[0].split_once('>').filter(|_| !words[1].starts_with(char::is_lowercase)) else {
        return line.to_owned();
    };
    let get = |name: &str| words.iter().find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
    let (start, method) = match words[1].parse::<u16>() {
        Ok(status) => (format!("SIP/2.0 {status} X"), words[3]),
        Err(_) => (format!("{} sip:x SIP/2.0", words[1]), words[1]),
    };
    let mut ends = [
        "<sip:a@x>;tag=a".to_owned(),
        format!("<sip:s@x>{}", get("tag").map_or(String::new(), |it| format!(";tag={it}"))),
    ];
    if (from == "A") != (method == words[1]) && [from, to].contains(&"A") {
        ends.reverse();
    }
    let host = get("at").unwrap_or(from).as_bytes()[0];
    let sdp =
        |limit| format!("v=0\nc=IN IP4 192.0.2.{host}\nm=application 5002 udp MCPTT\na=fmtp:MCPTT mc_priority={limit}");
    let body = get("limit").map(sdp).or(get("body").map(str::to_owned)).unwrap_or_default();
    let extra: String = words.iter().filter(|word| word.contains(':')).map(|word| format!("{word}\r\n")).collect();
    let (sequence, [asker, asked]) = (words[2], ends);
    let text = format!(
        "{start}\r\n{extra}f:{asker}\r\nt:{asked}\r\ni:1\r\nCSeq:{sequence} {method}\r\nc:application/sdp\r\n\r\n{body}"
    );
    let marks = line.find(" <- ").map_or("", |at| &line[at..]);
    format!("{from}:5060>{to}:5060 hex {}{marks}", hex::encode(text))
}

#[track_caller]
pub fn assert_findings(lines: impl IntoIterator<Item = String>) {
    let mut script = Script::default();
    for line in lines {
        script.line(&line);
    }
    let report = crate::check_reader(&script.capture()[..], &Options::default());
    let found: Vec<_> = report.findings.iter().map(|it| (it.frame, &*it.rule)).collect();
    let expected: Vec<_> = script.findings.iter().map(|(frame, rule, _)| (*frame, &**rule)).collect();
    assert_eq!(found, expected, "{:#?}", report.findings);
}

#[track_caller]
fn play(text: &str) {
    assert_findings(text.split([',', '\n']).map(str::trim).filter(|line| !line.is_empty()).map(step));
}

/// After `sip`, A may ask `server` for this priority and no more; for any if there is no limit.
#[track_caller]
fn assert_limit(sip: &str, server: &str, limit: Option<u8>) {
    let turn = |priority: u8, mark: &str| {
        format!(
            "wait 1s, A>{server} request priority={priority}{mark}, {server}>A granted, A>{server} release, {server}>A idle"
        )
    };
    let above = limit.map_or(turn(255, ""), |limit| turn(limit + 1, " <- priority-above-negotiated"));
    play(&format!("{sip}, {}, {above}", turn(limit.unwrap_or(255), "")));
}

const CALL: &str = "A>S INVITE 1 limit=5, S>A 200 1 INVITE tag=s limit=5, A>S ACK 1 tag=s, S>A idle";

#[test]
fn a_later_offer_counts_only_if_it_is_accepted() {
    for (sip, limit) in [
        ("A>S INVITE 2 tag=s limit=9, S>A 200 2 INVITE tag=s limit=8", 8),
        ("A>S INVITE 2 tag=s limit=9, S>A 183 2 INVITE tag=s limit=8, S>A 403 2 INVITE tag=s", 5),
        ("A>S UPDATE 2 tag=s limit=9, S>A 200 2 UPDATE tag=s limit=8", 8),
        ("A>S UPDATE 2 tag=s limit=9, S>A 488 2 UPDATE tag=s", 5),
        ("A>S UPDATE 2 tag=s, S>A 200 2 UPDATE tag=s", 5),
        ("A>S INVITE 2 tag=s, S>A 200 2 INVITE tag=s limit=9, A>S ACK 2 tag=s limit=7 <- invalid-sdp-answer", 7),
        ("A>S INVITE 2 tag=s limit=9, S>A INVITE 1 tag=s limit=2, S>A 491 2 INVITE tag=s, A>S 491 1 INVITE tag=s", 5),
        (
            "A>S INVITE 2 tag=s limit=9, S>A 200 2 INVITE tag=s limit=8, A>S INVITE 1 limit=5, S>A 200 1 INVITE tag=s limit=5",
            8,
        ),
    ] {
        assert_limit(&format!("{CALL}, {sip}"), "S", Some(limit));
    }
}

#[test]
fn an_answer_that_is_unreadable_or_absent_leaves_no_terms() {
    for answer in ["body=noise", "limit=9 e:br", "body=v=0", ""] {
        assert_limit(&format!("{CALL}, A>S INVITE 2 tag=s limit=9, S>A 200 2 INVITE tag=s {answer}"), "S", None);
    }
}

#[test]
fn offers_and_answers_may_come_ahead_of_the_200() {
    let early = "A>S INVITE 1 limit=5, S>A 183 1 INVITE tag=s limit=5 RSeq:1";
    for (sip, limit) in [
        ("A>S PRACK 2 tag=s, S>A 200 2 PRACK tag=s, S>A 200 1 INVITE tag=s", 5),
        ("A>S PRACK 2 tag=s limit=9, S>A 200 2 PRACK tag=s limit=8, S>A 200 1 INVITE tag=s", 8),
        ("A>S UPDATE 2 tag=s limit=9, S>A 200 2 UPDATE tag=s limit=8, S>A 200 1 INVITE tag=s limit=5", 8),
        ("A>S UPDATE 2 tag=s limit=9, S>A 488 2 UPDATE tag=s, S>A 200 1 INVITE tag=s", 5),
        ("S>A 407 1 INVITE tag=s, A>S INVITE 2 limit=9, S>A 200 2 INVITE tag=t limit=7", 7),
    ] {
        assert_limit(&format!("{early}, {sip}"), "S", Some(limit));
    }
    let late = "A>S INVITE 1, S>A 183 1 INVITE tag=s limit=9 RSeq:1, A>S PRACK 2 tag=s limit=6, S>A 200 2 PRACK tag=s";
    assert_limit(&format!("{late}, S>A 200 1 INVITE tag=s <- invalid-sdp-answer"), "S", Some(6));
}

#[test]
fn each_fork_has_its_own_terms_and_its_own_end() {
    let second = "S>A 200 1 INVITE tag=t at=T limit=2, A>S BYE 2 tag=t, S>A 200 2 BYE tag=t, wait 2s";
    assert_limit(&format!("{CALL}, {second}"), "S", Some(5));
    let early = "A>S INVITE 1 limit=9, S>A 183 1 INVITE tag=s limit=5, S>A 183 1 INVITE tag=t at=T limit=7";
    assert_limit(&format!("{early}, S>A 200 1 INVITE tag=s"), "S", Some(5));
    assert_limit(&format!("{early}, S>A 200 1 INVITE tag=t"), "T", Some(7));
    assert_limit(&format!("{early}, S>A 200 1 INVITE tag=u limit=3"), "S", Some(3));
}

#[test]
fn one_forks_refusal_leaves_the_others() {
    let forked = "A>P INVITE 1 limit=9, P>T INVITE 1 at=A limit=9, P>S INVITE 1 at=A limit=9";
    let busy = "T>P 486 1 INVITE tag=t";
    assert_limit(&format!("{forked}, {busy}, S>P 200 1 INVITE tag=s limit=5"), "S", Some(5));
    assert_limit(&format!("{forked}, S>P 183 1 INVITE tag=s limit=5, {busy}, S>P 200 1 INVITE tag=s"), "S", Some(5));
    let in_turn = format!("A>P INVITE 1 limit=9, P>T INVITE 1 at=A limit=9, {busy}, P>S INVITE 1 at=A limit=9");
    assert_limit(
        &format!("{in_turn}, S>P 200 1 INVITE tag=s limit=5, P>A 200 1 INVITE tag=s at=S limit=5"),
        "S",
        Some(5),
    );
}

#[test]
fn a_proxy_has_a_dialog_on_each_side_only_if_it_anchors_the_media() {
    let anchored =
        "A>P INVITE 1 limit=9, P>S INVITE 1 limit=9, S>P 200 1 INVITE tag=s limit=8, P>A 200 1 INVITE tag=s limit=5";
    assert_limit(anchored, "P", Some(5));
    play(&format!("{anchored}, P>S request priority=9 <- priority-above-negotiated, S>P granted"));
    let plain = "A>P INVITE 1 limit=9, P>S INVITE 1 at=A limit=9, S>P 200 1 INVITE tag=s limit=5, P>A 200 1 INVITE tag=s at=S limit=5";
    assert_limit(plain, "S", Some(5));
    play(&format!(
        "{plain}, S>A idle, A>S BYE 2 tag=s, S>A 200 2 BYE tag=s, wait 2s, S>A idle <- message-after-release"
    ));
}

#[test]
fn quiet_dialogs_are_limited() {
    let limits_reached = |dialogs: u16| {
        let mut script = Script::default();
        for call in 0..dialogs {
            script.line(&format!("A>S invite call={call} port={}", 10_000 + call));
            script.line(&format!("S>A ok call={call}"));
        }
        for line in ["wait 1h", "S>B idle"] {
            script.line(line);
        }
        let findings = crate::check_reader(&script.capture()[..], &Options::default()).findings;
        findings.into_iter().map(|finding| finding.subject).collect::<Vec<_>>()
    };
    assert_eq!(limits_reached(2_000), [""; 0]);
    assert_eq!(limits_reached(2_001), ["quiet SIP dialogs"]);
}

#[test]
fn a_refer_starts_and_leaves_calls_on_a_pre_established_session() {
    let session = "A>S INVITE 1 limit=5, S>A 200 1 INVITE tag=s limit=5, wait 10s";
    let refer = |number: u32, to: &str, status: u16| {
        let headers = format!("i:refer{number} Target-Dialog:1;local-tag=a r:<sip:g@x{to}>");
        format!("A>S REFER 1 {headers}, S>A {status} 1 REFER i:refer{number}")
    };
    let turn = |number: u16| format!("A>S request, S>A granted, A>S release, S>A idle seq={number}");
    let first = format!("{session}, {}, {}", refer(1, "", 200), turn(50));
    let left = format!("{first}, {}, wait 1s", refer(2, ";method=BYE", 200));
    play(&format!("{left}, {}, {}", refer(3, "", 200), turn(1)));
    play(&format!("{first}, {}, {}", refer(3, "", 200), turn(1)));
    play(&format!("{left}, S>A idle <- message-after-release, wait 4s, B>S request, S>B granted"));
    for to in ["", ";method=BYE"] {
        play(&format!("{first}, {}, wait 1s, {} <- stale-sequence-number", refer(2, to, 403), turn(20)));
    }
}
