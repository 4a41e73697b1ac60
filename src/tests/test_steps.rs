//! The steps of test files against scripted calls, and against a search that tries every way to match.

use super::analyse;
use super::script::{Script, with_parts};
use crate::calls::Side;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::outputs::{Excerpt, Filter, Options, Request, steps};
use crate::rules::{MessageOnLeg, ReplayView};
use crate::synth::plan::{Point, Signalling, Talkers, Topology};
use crate::synth::{self, Plan};
use crate::wire::Kind;
use crate::{FileReport, Verdict};
use std::collections::BTreeSet;

/// The lines of a script, with `;` between them.
fn scripted(lines: &str) -> Vec<u8> {
    let mut script = Script::blank();
    for line in lines.split(';').flat_map(|line| with_parts(line.trim())) {
        script.line(&line);
    }
    script.capture()
}

fn simulated(plan: &Plan) -> Vec<u8> {
    let mut capture = Vec::new();
    synth::generate(plan, &mut capture).unwrap();
    capture
}

fn checked(capture: &[u8], test: &str) -> FileReport {
    analyse(capture, &Options::from_toml(test).unwrap(), Request::default()).report
}

/// The frames of the steps, or else the unmet expectations. `steps` has `;` between them.
fn outcome_with(capture: &[u8], more: &str, steps: &str) -> String {
    let steps: Vec<_> = steps.split(';').map(str::trim).filter(|step| !step.is_empty()).collect();
    let report = checked(capture, &format!("{more}\nexpect.steps = {steps:?}"));
    let unmet = report.findings.iter().filter(|it| it.rule == "expectation-failed").map(|it| it.message.clone());
    let unmet: Vec<_> = unmet.collect();
    let frames = report.test.unwrap().steps.into_iter().map(|it| it.frame.map_or("-".into(), |it| it.to_string()));
    if unmet.is_empty() { frames.collect::<Vec<_>>().join(" ") } else { unmet.join(" / ") }
}

fn outcome(capture: &[u8], steps: &str) -> String {
    outcome_with(capture, "", steps)
}

/// Frames 1 to 11. B is denied at frame 6, after a repeat of its request.
const DENIED: &str = "A>S request priority=1; S>A granted; S>B taken who=A; B>S request user=B; wait 1s; \
                      B>S request user=B; S>B deny; A>S release; S>A,B idle; wait 1s; S>A,B idle";

#[test]
fn times_count_from_any_try_of_the_step_before() {
    let call = scripted(DENIED);
    assert_eq!(outcome(&call, "B -> server: Request; server -> B: Deny, within 10ms"), "5 6");
    assert_eq!(outcome(&call, "B -> server: Request; server -> B: Deny, after 1s"), "4 6");
    assert_eq!(outcome(&call, "server -> A: Granted; B -> server: Request, within 1s; server -> B: Deny"), "2 4 6");
    assert_eq!(
        outcome(&call, "B -> server: Request; server -> B: Deny, within 9ms"),
        "step 2: the Floor Deny at frame 6 comes 10 ms after frame 5, not within 9 ms"
    );
    assert!(outcome(&call, "B -> server: Request; server -> B: Deny, after 2s").ends_with("sooner than 2 s"));
    let neither_try = "server -> A: Granted; B -> server: Request, within 1s; server -> B: Deny, within 1s";
    assert_eq!(
        outcome(&call, neither_try),
        "step 3: the Floor Deny at frame 6 comes 1.02 s after frame 4, not within 1 s"
    );
}

#[test]
fn each_repeat_is_a_packet_and_no_packet_counts_twice() {
    let call = scripted(DENIED);
    assert_eq!(outcome(&call, &"B -> server: Request;".repeat(2)), "4 5");
    assert!(outcome(&call, &"B -> server: Request;".repeat(3)).starts_with("step 3: no Floor Request from B"));
}

#[test]
fn a_no_step_reaches_to_its_neighbours_or_to_the_ends_of_the_call() {
    let call = scripted(DENIED);
    assert_eq!(outcome(&call, "no server -> any: Idle; server -> B: Deny; no server -> any: Granted"), "- 6 -");
    assert_eq!(
        outcome(&call, "no server -> any: Granted; server -> B: Deny"),
        "step 1: server sends Floor Granted to a at frame 2"
    );
    assert!(
        outcome(&call, "server -> A: Granted; no server -> any: Revoke; no A -> any: Release").starts_with("step 3: ")
    );
    assert_eq!(outcome(&call, "no server -> any: Revoke"), "-");
    assert_eq!(outcome(&call, "server -> any: Idle; no server -> any: Revoke"), "8 -");
    assert!(outcome(&call, "no server -> any: Deny").starts_with("step 1: "));
    // The name is bound by a later step, and B's requests are not A's.
    assert_eq!(outcome(&call, "server -> any: Taken; no A -> server: Request; A -> server: Release"), "3 - 7");
    // A name that no other step has is anyone else.
    assert_eq!(outcome(&call, "server -> B: Deny; no Z -> server: Request"), "6 -");
    assert!(outcome(&call, "server -> A: Granted; no Z -> server: Request").starts_with("step 2: "));
    assert_eq!(outcome(&call, "server -> A: Granted; no server -> any: Deny, within 1s"), "2 -");
    assert!(outcome(&call, "server -> A: Granted; no server -> any: Deny, after 1s").starts_with("step 2: "));
}

#[test]
fn what_is_forbidden_is_blamed_only_if_it_comes_before_the_next_step_would() {
    let call = scripted(DENIED);
    assert!(outcome(&call, "server -> B: Taken; no server -> B: Deny; server -> B: Granted").starts_with("step 2: "));
    let wrong_duration = "A -> server: Request, priority=1; no server -> any: Deny; server -> A: Granted, duration=9";
    assert_eq!(outcome(&call, wrong_duration), "step 3: the Floor Granted at frame 2 has duration 30, not 9");
}

#[test]
fn each_field_is_compared_and_named() {
    let call = scripted(
        "A>S request priority=7 flags=1000; S>A granted! flags=1000; A>S ack type=1; \
         S>B taken who=A field=5:0001; B>S request; S>B position place=2/3",
    );
    let steps = "A -> server: Request, priority=7, emergency; server -> A: Granted, ack, duration=30; A -> server: Ack; \
                 server -> B: Taken, party=A, permission=1; server -> B: Queue Position Info, position=2, priority=3";
    assert_eq!(outcome(&call, steps), "1 2 3 4 6");
    for (step, reason) in [
        ("server -> any: Granted, broadcast, cause=1", "shows no cause, and is not marked as broadcast"),
        ("server -> any: Taken, ack, permission=0", "has permission 1, not 0, and does not ask for an Ack"),
        ("server -> any: Queue Position Info, position=1", "has position 2, not 1"),
        ("server -> B: Taken, party=B", "names a, not B"),
    ] {
        assert!(outcome(&call, step).ends_with(reason), "{}", outcome(&call, step));
    }
}

#[test]
fn names_are_stated_by_user_or_address_and_are_never_one_party() {
    let call = scripted(DENIED);
    let steps = "server -> A: Granted; server -> B: Deny";
    assert_eq!(outcome_with(&call, "parties = { A = 'A@mcptt.example', B = '192.0.2.66:5002' }", steps), "2 6");
    assert_eq!(
        outcome_with(&call, "parties = { A = 'b', B = 'a' }", steps),
        "step 1: there is no Floor Granted from server to A; the Floor Granted at frame 2 goes to B, not A"
    );
    assert!(outcome_with(&call, "parties.C = 'a'", steps).starts_with("step 1: "));
    let absent = "A is zoe, who is not in the capture; it has a, b";
    assert_eq!(outcome_with(&call, "parties.A = 'zoe'", steps), format!("step 1: {absent}"));
    assert_eq!(outcome_with(&call, "parties.A = 'zoe'\nexpect.never = ['server -> A: Deny']", ""), absent);
}

#[test]
fn never_goes_by_the_names_of_the_steps() {
    let call = scripted(DENIED);
    let never = "expect.never = ['server -> X: Deny']";
    // The first participant that fits the step is denied, and the second is not.
    assert_eq!(outcome_with(&call, "expect.never = ['server -> X: Granted']", "X -> server: Request"), "4");
    assert_eq!(outcome_with(&call, never, "server -> X: Granted"), "2");
    let broken = "Expected no `server -> X: Deny`, and server sends Floor Deny to";
    assert_eq!(outcome_with(&call, never, "server -> X: Taken"), format!("{broken} X at frame 6"));
    assert_eq!(outcome_with(&call, never, ""), format!("{broken} b at frame 6"));
}

#[test]
fn steps_are_of_one_call_and_never_is_of_all() {
    let calls = scripted(&format!("C>T request; T>C granted; T>D taken who=C; T>C revoke; {DENIED}"));
    assert_eq!(outcome(&calls, "server -> A: Granted; server -> B: Deny"), "6 10");
    assert!(outcome(&calls, "server -> any: Revoke; server -> any: Deny").starts_with("step 2: "));
    assert!(outcome_with(&calls, "expect.never = ['any -> any: Revoke']", "server -> B: Deny").ends_with("frame 4"));
}

#[test]
fn legs_count_from_before_they_are_known_to_be_one_call() {
    let call = scripted(
        "B>S:6002 request; S:6002>B deny cause=2; wait 5s; A>S request; S>A granted; S:6002>B taken who=A; \
         S:6004>C taken who=A seq=101; A>S release; S>A idle seq=102; S:6002>B idle seq=102; S:6004>C idle seq=102",
    );
    assert_eq!(outcome(&call, "server -> B: Deny; server -> A: Granted; server -> C: Idle"), "2 4 10");
}

#[test]
fn a_talker_needs_no_leg_to_be_named() {
    let at_listener = scripted("S>B taken who=A; S>B idle; S>B taken who=C; S>B idle; S>B taken who=A");
    let steps = "server -> B: Taken, party=X; server -> B: Taken, party=Y; server -> B: Taken, party=X";
    assert_eq!(outcome_with(&at_listener, "parties.Y = 'c'", steps), "1 3 5");
    assert!(outcome_with(&at_listener, "parties.X = 'c'", steps).starts_with("step 3: "));
}

#[test]
fn sip_and_bursts_have_their_place_in_time() {
    let call = scripted("A>S invite; S>A ok; A>S request; S>A granted; A>S rtp 300ms; A>S release; S>A idle; A>S bye");
    let steps = "A -> server: INVITE; server -> A: 200 OK; server -> A: Granted; A -> server: RTP, within 10ms; \
                 no A -> server: RTP; A -> server: Release; A -> server: BYE";
    assert_eq!(outcome(&call, steps), "1 2 4 5 - 8 10");
    assert!(outcome(&call, "server -> A: INVITE").ends_with("the SIP INVITE at frame 1 is from a, not server"));
    assert!(outcome(&call, "A -> server: Release; A -> server: RTP").starts_with("step 2: "));
}

#[test]
fn off_network_an_answer_is_for_the_device_that_it_names() {
    let call = scripted(
        "off-network; A>G granted; B>G request; A>G deny user=B; C>G request; A>G granted user=C; C>G rtp 300ms",
    );
    assert_eq!(outcome(&call, "B -> any: Request; A -> any: Deny, party=B; A -> C: Granted; C -> any: RTP"), "2 3 5 6");
    assert!(outcome(&call, "A -> B: Deny; A -> B: Granted").ends_with("goes to c, not B"));
}

#[test]
fn at_a_relay_a_message_is_of_one_participant() {
    for topology in [Topology::Participating, Topology::NonControlling] {
        let plan = Plan { topology, point: Point::Middle, participants: 2, duration: 60 * SECOND, ..Plan::default() };
        let call = simulated(&plan);
        assert!(
            outcome(&call, "server -> X: Granted; server -> Y: Granted; server -> Z: Granted").starts_with("step 3: ")
        );
        let both_sides =
            "A -> relay: Request; relay -> server: Request, within 1ms; server -> relay: Granted; relay -> A: Granted";
        assert!(!outcome_with(&call, "parties.relay = '203.0.113.1'", both_sides).starts_with("step"));
    }
}

#[test]
fn a_written_test_passes_on_its_capture_and_fails_on_another() {
    let topologies =
        [Topology::Direct, Topology::Participating, Topology::NonControlling, Topology::Mbms, Topology::OffNetwork];
    for seed in 0..60 {
        let plan = Plan {
            seed,
            topology: topologies[seed as usize % 5],
            point: [Point::Server, Point::Client, Point::Middle][seed as usize % 3],
            signalling: [Signalling::Hidden, Signalling::Sip, Signalling::PreEstablished][seed as usize / 5 % 3],
            talkers: [Talkers::Single, Talkers::Single, Talkers::Dual, Talkers::Multi][seed as usize / 15],
            queueing: seed % 2 == 0,
            priorities: true,
            acks: true,
            vary: seed % 4 == 1,
            duration: 60 * SECOND,
            packet_time: 200 * MILLI,
            ..Plan::default()
        };
        let capture = simulated(&plan);
        let request = Request { recording: true, packet_log: true, ..Request::default() };
        let good = analyse(&capture, &Options::default(), request);
        let everything = Filter::default();
        let excerpt = Excerpt::new(&good.report, &good.recording, &everything);
        let mut text = Vec::new();
        steps::draft(good.packet_log.as_ref().unwrap(), &excerpt).unwrap().write(&mut text, "A test").unwrap();
        let text = String::from_utf8(text).unwrap();
        let own = checked(&capture, &text);
        assert_eq!(own.verdict, Verdict::Pass, "seed {seed}: {:?}\n{text}", own.findings);
        let other = simulated(&Plan { seed: seed + 100, duration: 10 * SECOND, ..plan });
        assert_eq!(checked(&other, &text).verdict, Verdict::Fail, "seed {seed}:\n{text}");
    }
}

/// A message as the exhaustive search sees it: its time, its kind, and its client's port.
type Sent = (Nanos, Kind, u16);

#[derive(Clone, Copy)]
struct RandomStep {
    is_negated: bool,
    kind: Kind,
    /// `None` for `any`.
    name: Option<usize>,
    after: Nanos,
    within: Option<Nanos>,
}

impl RandomStep {
    fn text(&self) -> String {
        let name = self.name.map_or("any".into(), |name| format!("P{name}"));
        let ends = if Side::sending(self.kind) == Some(Side::Client) {
            format!("{name} -> server")
        } else {
            format!("server -> {name}")
        };
        let after = if self.after > 0 { format!(", after {}ns", self.after) } else { String::new() };
        let within = self.within.map(|within| format!(", within {within}ns")).unwrap_or_default();
        format!("{}{ends}: {}{after}{within}", if self.is_negated { "no " } else { "" }, self.kind)
    }

    fn fits(&self, (at, kind, port): Sent, before: Nanos, ports: &[u16]) -> bool {
        let is_in_time = at - before >= self.after && self.within.is_none_or(|within| at - before <= within);
        kind == self.kind && self.name.is_none_or(|name| ports[name] == port) && is_in_time
    }
}

/// Whether the steps occur in `sent`, which are the messages after one at the time `before`.
fn occur(steps: &[RandomStep], sent: &[Sent], before: Nanos, ports: &[u16]) -> bool {
    let (forbidden, rest) = steps.split_at(steps.iter().take_while(|step| step.is_negated).count());
    for (index, &message) in sent.iter().enumerate() {
        if let [wanted, later @ ..] = rest
            && wanted.fits(message, before, ports)
            && occur(later, &sent[index + 1..], message.0, ports)
        {
            return true;
        }
        if forbidden.iter().any(|step| step.fits(message, before, ports)) {
            return false;
        }
    }
    rest.is_empty()
}

fn random_steps(random: &mut fastrand::Rng) -> Vec<RandomStep> {
    let kinds = [Kind::Request, Kind::Granted, Kind::Taken, Kind::Release, Kind::Deny, Kind::Revoke];
    let mut steps: Vec<RandomStep> = Vec::new();
    for _ in 0..random.usize(1..8) {
        let has_time = steps.iter().any(|step| !step.is_negated) && random.bool();
        let after = if has_time && random.u8(..3) == 0 { random.i64(0..3 * SECOND) } else { 0 };
        let within = (has_time && random.bool()).then(|| after + random.i64(0..5 * SECOND));
        let name = Some(random.usize(..4)).filter(|&name| name < 3);
        steps.push(RandomStep { is_negated: random.u8(..4) == 0, kind: kinds[random.usize(..6)], name, after, within });
    }
    // A name that is only in `no` steps is no one participant.
    let bound: Vec<_> = steps.iter().filter(|step| !step.is_negated).map(|step| step.name).collect();
    steps
        .into_iter()
        .map(|step| RandomStep { name: step.name.filter(|_| bound.contains(&step.name)), ..step })
        .collect()
}

#[test]
fn the_search_agrees_with_trying_every_way() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut verdicts = [0; 2];
    for seed in 0..20 {
        let plan = Plan {
            seed,
            participants: 4,
            priorities: true,
            rtp: false,
            talk: SECOND,
            duration: 20 * SECOND,
            ..Plan::default()
        };
        let capture = simulated(&plan);
        let mut sent = Vec::new();
        let mut note = |it: &MessageOnLeg<'_>, state: ReplayView<'_>| {
            sent.push((it.datagram.stamp.at, it.message.kind, state.legs[it.leg].client().port));
            true
        };
        analyse(&capture, &Options::default(), Request { on_message: Some(&mut note), ..Request::default() });
        let ports = Vec::from_iter(sent.iter().map(|&(.., port)| port).collect::<BTreeSet<_>>());
        let all = (0..64).map(|index: usize| [ports[index % 4], ports[index / 4 % 4], ports[index / 16]]);
        let bindings: Vec<_> = all.filter(|[a, b, c]| a != b && b != c && a != c).collect();
        for _ in 0..100 {
            let steps = random_steps(&mut random);
            let can_occur = |count: usize| bindings.iter().any(|ports| occur(&steps[..count], &sent, 0, ports));
            let texts: Vec<_> = steps.iter().map(RandomStep::text).collect();
            let result = checked(&capture, &format!("expect.steps = {texts:?}")).test.unwrap();
            let context = format!("seed {seed}, {texts:?}: {result:?}");
            assert_eq!(result.failed_step.is_none(), can_occur(steps.len()), "{context}");
            // The failed step is the first packet that cannot occur, or a `no` just before it.
            if let Some(failed) = result.failed_step {
                let impossible = (1..=steps.len()).find(|&count| !steps[count - 1].is_negated && !can_occur(count));
                let impossible = impossible.unwrap_or(steps.len() + 1);
                assert!(
                    failed <= impossible && steps[failed - 1..impossible - 1].iter().all(|it| it.is_negated),
                    "{context}"
                );
            }
            verdicts[usize::from(result.failed_step.is_some())] += 1;
        }
    }
    assert!(verdicts.iter().all(|&count| count > 400), "{verdicts:?}");
}
