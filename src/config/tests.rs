//! The language of steps, and the mistakes in a test file.

use crate::capture::time::MILLI;
use crate::outputs::Options;
use crate::outputs::steps::{End, MAX_STEPS, TestStep, Window};

fn second_step(text: &str) -> Result<TestStep, String> {
    let file = format!("[parties]\nA = 'alice'\n[expect]\nsteps = [\n'A -> server: RTP',\n'{text}',\n]");
    Options::from_toml(&file).map(|mut options| options.test.steps.remove(1)).map_err(|error| error.to_string())
}

#[test]
fn case_spaces_and_the_kind_of_arrow_make_no_difference() {
    for text in [
        "no server -> A: Floor Revoke, cause=4, party=B, ack, imminent peril, after 1ms, within 1.5s",
        "NO SERVER->a:FLOORREVOKE,CAUSE=4,PARTY=b,ACK,IMMINENT-PERIL,AFTER1MS,WITHIN1500MS",
        "noserver-->A:FloorRevoke,cause=4,party=B,ack,imminentperil,after1ms,within1.5s",
        " No\tServer \u{a0}→ A : revoke , cause = 4 , party = B , Ack , imminentperil , within 1.5 s , after=1 ms ,",
    ] {
        let step = second_step(text).unwrap();
        assert_eq!((step.is_negated, step.from, step.to, step.party), (true, End::Server, End::Name(0), Some(1)));
        assert_eq!(step.content.to_string(), "Floor Revoke, cause=4, ack, imminent peril");
        assert_eq!(step.window, Window { after: Some(MILLI), within: Some(1_500 * MILLI) });
    }
}

#[test]
fn a_message_has_several_spellings() {
    for (text, message) in [
        ("Queue Position Info, position=2, priority=7", "Floor Queue Position Info, priority=7, position=2"),
        ("Granted, duration=30s, multi-talker", "Floor Granted, duration=30, multi-talker"),
        ("Taken, permission=0, party=any", "Floor Taken, permission=0"),
        ("Queued Requests", "Queued Floor Requests"),
        ("Acknowledgement", "Acknowledgement"),
        ("Floor Ack", "Floor Ack"),
        ("SIP ACK", "SIP ACK"),
        ("ACK", "Ack"),
        ("invite", "SIP INVITE"),
        ("200 OK", "SIP 200"),
        ("SIP 486 to INVITE", "SIP 486 to INVITE"),
        ("rtp", "RTP"),
    ] {
        assert_eq!(second_step(&format!("server -> A: {text}")).unwrap().content.to_string(), message);
    }
}

#[test]
fn a_name_may_start_like_no() {
    for text in ["nora -> server: RTP", "no -> server: RTP", "unit-1->server: RTP"] {
        let step = second_step(text).unwrap();
        assert_eq!((step.is_negated, step.from, step.to), (false, End::Name(1), End::Server), "{text}");
    }
}

#[test]
fn an_open_name_may_be_close_to_a_stated_one() {
    for (stated, open) in
        [("A", "B"), ("Jan", "Jon"), ("user1", "user12"), ("ue1-left", "ue2-left"), ("unitA", "unitB")]
    {
        let test = format!("parties.{stated} = 'alice'\nexpect.never = ['server -> {open}: Deny']");
        assert_eq!(Options::from_toml(&test).unwrap().test.names.len(), 2);
    }
    Options::from_toml("parties.Harry = 'h'\nexpect.steps = ['Larry -> any: RTP', 'no any -> Larry: Deny']").unwrap();
}

#[test]
fn a_mistake_in_a_step_has_its_line_and_the_nearest_word() {
    for (text, problem) in [
        ("server -> A: Floor Denny", "unknown message `Floor Denny`; the nearest is `Floor Deny`"),
        ("server -> A: Grantd", "the nearest is `Granted`"),
        ("A -> server: INVITTE", "the nearest is `INVITE`"),
        ("server -> A: 200 to INVIT", "the nearest is `INVITE`"),
        ("server -> A: 180", "a final SIP response"),
        ("sever -> A: Deny", "unknown party `sever`; the nearest is `server`"),
        ("no server -> anyone: Deny", "the nearest is `any`"),
        ("not server -> A: Deny", "the nearest is `no`"),
        ("server -> A: Deny cause=1", "the nearest is `Deny`, and each condition follows a comma"),
        ("server -> A: Deny, couse=1", "unknown condition `couse`; the nearest is `cause`"),
        ("server -> A: Deny, emergncy", "the nearest is `emergency`"),
        ("server -> A: Deny, withn 3s", "the nearest is `within`"),
        ("server -> A: Deny, within 300", "a time with its unit"),
        ("server -> A: Deny, within a while", "the nearest is `within`"),
        ("server -> A: Deny, cause=busy", "a whole number from 0 to 65535 after `cause=`"),
        ("A -> server: Request, priority=256", "from 0 to 255"),
        ("server -> A: Deny, ack=0", "`ack` takes no value"),
        ("server -> A: Deny, cause=1, cause=2", "given twice"),
        ("server -> A: Deny, after 2s, within 1s", "no time is both"),
        ("server -> A: Taken, party=server", "a meaning of its own"),
        ("A -> server: RTP, cause=1", "RTP takes only `within` and `after`"),
        ("A -> a: Request", "are the same"),
        ("server => A: Deny", "expected `->` after the sender"),
        ("server -> A Deny", "expected `:` and a message"),
        ("server -> : Deny", "expected the recipient"),
        ("server -> A:", "expected a message"),
        ("", "expected the sender"),
    ] {
        let error = second_step(text).err().unwrap_or_else(|| panic!("{text} is accepted"));
        assert!(error.starts_with("line 6: ") && error.contains(problem), "{text}: {error}");
    }
}

#[test]
fn other_mistakes_and_the_limits() {
    let steps = |count, step: &dyn Fn(usize) -> String| {
        format!("expect.steps = [\n{}]", String::from_iter((0..count).map(|it| format!("'{}',\n", step(it)))))
    };
    let parties = |count| String::from_iter((0..count).map(|it| format!("parties.P{it:02} = 'user{it}'\n")));
    for text in
        [steps(MAX_STEPS, &|_| "A -> any: RTP".into()), steps(8, &|it| format!("P{it} -> any: RTP")), parties(64)]
    {
        Options::from_toml(&text).unwrap();
    }
    for (text, problem) in [
        (&*steps(MAX_STEPS + 1, &|_| "A -> any: RTP".into()), "line 1002: a test has at most 1000 steps"),
        (&steps(9, &|it| format!("P{it} -> any: RTP")), "line 10: a test has at most 8 names that [parties] lacks"),
        (&parties(65), "line 65: a test has at most 64 names"),
        ("steps = []", "line 1: `steps` belongs under [expect]"),
        ("[timers]\nT3 = '1s'\nnever = []", "line 3: `never` belongs under [expect]"),
        ("parties.Alice = 'a'\nexpect.never = ['server -> Alise: Deny']", "`Alise`; the nearest is `Alice`"),
        ("[expect]\nstep = []", "line 2: unknown key `step`; the nearest is `steps`"),
        ("expect.steps = 'A -> any: RTP'", "expected a list"),
        ("expect.steps = ['no A -> any: Deny', 'A -> any: RTP, within 1s']", "an earlier step, and there is none"),
        ("expect.never = ['no A -> any: RTP']", "not in `never`"),
        ("expect.never = ['A -> any: RTP, within 1s']", "not in `never`"),
        ("expect.findings = ['missing-akc']", "the nearest is `missing-ack`"),
        ("expect.findings = ['expectation-failed']", "a rule other than"),
        ("parties.server = '192.0.2.1'", "a meaning of its own"),
        ("parties = { A = 'alice', a = 'bob' }", "each name once"),
        ("[parties]\npurpose = 'B pre-empts A'", "line 2: expected a user or an address under [parties]"),
    ] {
        let error = Options::from_toml(text).err().unwrap_or_else(|| panic!("{text} is accepted")).to_string();
        assert!(error.contains(problem), "{problem}: {error}");
    }
}
