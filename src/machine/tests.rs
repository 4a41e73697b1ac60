//! Walks every machine exhaustively, and holds the rows with specification text to that text.

use super::Event::*;
use super::Timer::*;
use super::*;
use crate::wire::Kind::{self, *};

fn events() -> Vec<Event> {
    #[rustfmt::skip]
    let simple = [
        Media, Voice, Press, LetGo, AskPosition, Accept, Originate, Join, Leave, Upgrade, GroupsAnswered, Terminate,
        SessionUp, SessionDown, ReleaseStep1, ReleaseStep2, EnterIdle, EnterTaken, EnterRevoke, ControlFlow,
        AskRevoke, ClearQueue,
    ];
    let timers = Timer::DEFAULTS.map(|(timer, ..)| timer);
    let messages = Kind::all().map(Receive).chain(Kind::all().map(FromArbitration));
    messages.chain(timers.map(Expire)).chain(timers.map(Limit)).chain(simple).collect()
}

fn all_states(machine: &'static Machine) -> States {
    States::MAX >> (States::BITS as usize - machine.states.len())
}

/// Every combination of the guards that the machine has.
fn situations(machine: &'static Machine) -> Vec<Facts> {
    let mut situations = vec![Facts::NONE];
    for guard in machine.rows.iter().filter_map(|row| row.guard) {
        if !situations.iter().any(|facts| facts.has(guard)) {
            situations.extend(situations.clone().into_iter().map(|facts| facts.with(guard, true)));
        }
    }
    situations
}

/// The states that some run of events leads to.
fn reachable(machine: &'static Machine, from: State) -> States {
    let situations = situations(machine);
    let mut reached = from;
    let mut done = 0;
    while let Some(state) = Machine::each(reached & !done).next() {
        done |= state;
        // An entry procedure only ever follows another row.
        for row in machine.rows.iter().filter(|row| !matches!(row.event, EnterIdle | EnterTaken | EnterRevoke)) {
            let ends = situations.iter().filter_map(|&facts| machine.run(state, row.event, facts));
            reached = ends.fold(reached, |reached, (_, end)| reached | end);
        }
    }
    reached
}

#[test]
fn the_walk_knows_every_event() {
    assert!(events().iter().map(|event| event.index()).eq(0..Event::COUNT));
    assert!(Timer::DEFAULTS.iter().map(|&(timer, ..)| timer as usize).eq(0..Timer::COUNT));
}

#[test]
fn every_state_and_event_is_a_transition_or_a_discard() {
    for machine in ALL {
        assert!(machine.discard_clause.starts_with(machine.clause), "{}", machine.name);
        let situations = situations(machine);
        let mut applied = vec![0; machine.rows.len()];
        for (state, event) in
            Machine::each(all_states(machine)).flat_map(|it| events().into_iter().map(move |e| (it, e)))
        {
            let rows: Vec<_> = machine
                .rows
                .iter()
                .enumerate()
                .filter(|(_, row)| row.from & state != 0 && row.event == event)
                .collect();
            let place = format!("{} in {} on {event}", machine.name, machine.state_name(state));
            for &facts in &situations {
                let first = rows.iter().find(|(_, row)| row.guard.is_none_or(|guard| facts.has(guard)));
                let stepped = machine.step(state, event, facts).map(std::ptr::from_ref);
                assert_eq!(stepped, first.map(|&(_, row)| std::ptr::from_ref(row)), "{place}");
                let outcomes = machine.outcomes(state, event, facts, Facts::NONE);
                let expected = first.map_or((state, state), |(_, row)| (row.next(state), 0));
                assert_eq!((outcomes.after, outcomes.discarding), expected, "{place}");
                if let Some(&(index, _)) = first {
                    applied[index] |= state;
                }
            }
        }
        for (row, applied) in machine.rows.iter().zip(applied) {
            assert_eq!(applied, row.from, "an earlier row of {} hides {}", machine.name, row.clause);
            assert!(row.clause.split('.').count() >= 3, "{}", row.clause);
            assert!(row.next(1).is_power_of_two() && row.next(1) & all_states(machine) != 0, "{}", row.clause);
        }
    }
}

#[test]
fn every_state_is_reachable_and_leads_back_to_the_start() {
    for machine in ALL {
        for state in Machine::each(all_states(machine)) {
            assert_eq!(
                reachable(machine, state),
                all_states(machine),
                "{} from {}",
                machine.name,
                machine.state_name(state)
            );
        }
    }
}

#[test]
fn every_entry_procedure_exists_where_it_is_called() {
    for machine in ALL {
        for (row, entry) in machine.rows.iter().filter_map(|row| Some((row, row.then?))) {
            for state in Machine::each(row.from) {
                assert!(machine.step(row.next(state), entry, Facts::NONE).is_some(), "{}", row.clause);
            }
        }
    }
}

#[test]
fn a_timer_is_started_if_and_only_if_its_expiry_has_a_procedure() {
    for machine in ALL {
        for (timer, _, limit) in Timer::DEFAULTS {
            let has = |event| machine.rows.iter().any(|row| row.event == event);
            let started = machine.rows.iter().any(|row| row.starts.contains(&timer) || row.ensures.contains(&timer));
            assert_eq!(has(Expire(timer)), started, "{} {timer:?}", machine.name);
            assert_eq!(has(Limit(timer)), started && limit.is_some(), "{} {timer:?}", machine.name);
        }
    }
}

#[test]
fn open_guards_give_the_union_of_what_may_happen() {
    for machine in ALL {
        let situations = situations(machine);
        for event in machine.rows.iter().map(|row| row.event) {
            for state in Machine::each(all_states(machine)) {
                let after = |&facts: &Facts| machine.step(state, event, facts).map_or(state, |row| row.next(state));
                let union = situations.iter().map(after).fold(0, |union, after| union | after);
                assert_eq!(machine.outcomes(state, event, Facts::NONE, Facts::ALL).after, union);
            }
        }
    }
}

/// Clause; state, event and guard; then the next state and all that the procedure does.
type ExpectedRow = (&'static str, State, Event, Option<Guard>, &'static str);

fn assert_procedures(machine: &'static Machine, procedures: &[ExpectedRow]) {
    for &(clause, state, event, guard, expected) in procedures {
        let row = machine.step(state, event, guard.map_or(Facts::NONE, Facts::of)).expect(clause);
        let mut steps = vec![machine.state_name(row.next(state)).to_owned()];
        if row.acks {
            steps.push("ack".to_owned());
        }
        if row.passes {
            steps.push("pass".to_owned());
        }
        steps.extend(row.sends.iter().map(|kind| format!("{kind:?}")));
        steps.extend(row.starts.iter().chain(row.ensures).map(|timer| format!("+{timer:?}")));
        steps.extend(row.stops.iter().map(|timer| format!("-{timer:?}")));
        assert_eq!((row.clause, row.basis, &*steps.join(" ")), (clause, Basis::Text, expected));
    }
}

#[test]
#[rustfmt::skip]
fn the_participant_follows_the_text() {
    use participant::*;
    assert_procedures(&MACHINE, &[
        ("6.2.4.2.2", START_STOP, Originate, Some(Guard::Implicit), "U: pending Request +T101"),
        ("6.2.4.2.2", START_STOP, Originate, None, "U: has no permission"),
        ("6.2.4.2.3", START_STOP, Join, None, "U: has no permission"),
        ("6.2.4.3.5", NO_PERMISSION, Press, None, "U: pending Request Request +T101"),
        ("6.2.4.4.8", PENDING_REQUEST, LetGo, None, "U: pending Release Release +T100 -T101"),
        ("6.2.4.5.2", HAS_PERMISSION, Voice, None, "U: has permission"),
        ("6.2.4.5.3", HAS_PERMISSION, LetGo, None, "U: pending Release Release +T100"),
        ("6.2.4.7.1", HAS_PERMISSION, Receive(Revoke), Some(Guard::Legacy), "U: pending Revoke"),
        ("6.2.4.7.1", PENDING_REVOKE, Voice, None, "U: pending Revoke"),
        ("6.2.4.8.2", RELEASING, ReleaseStep2, None, "Start-stop"),
        ("6.2.4.9.2", QUEUED, Media, None, "U: queued +T103"),
        ("6.2.4.9.4", QUEUED, Receive(Granted), None, "U: queued ack +T132 -T103 -T104"),
        ("6.2.4.9.6", QUEUED, LetGo, None, "U: pending Release Release +T100 -T104 -T132"),
        ("6.2.4.9.8", QUEUED, Receive(Idle), None, "U: has no permission ack -T104 -T132"),
        ("6.2.4.9.11", QUEUED, Limit(T104), None, "U: pending Release Release +T100"),
        ("6.2.4.9.13", OFFERED, Expire(T132), None, "U: has no permission Release"),
    ]);
    assert!(MACHINE.step(PENDING_REQUEST, Receive(Idle), Facts::ALL).is_none());
    assert_eq!(MACHINE.states_with_procedure(ACTIVE, Voice), HAS_PERMISSION | PENDING_REVOKE);
}

#[test]
#[rustfmt::skip]
fn the_servers_and_relays_follow_the_text() {
    assert_procedures(&dual::MACHINE, &[
        ("6.3.6.3.6", dual::TAKEN, Receive(Release), None, "Start-stop ack Idle Taken -T11 -T12"),
    ]);
    assert_procedures(&relay::SERVER_INTERFACE, &[
        ("6.5.4.5", relay::RELAYING, Receive(Ack), None, "Relaying pass"),
        ("6.5.4.9", relay::RELAYING, FromArbitration(Taken), Some(Guard::Tracked), "Relaying pass"),
        ("6.5.4.9", relay::RELAYING, FromArbitration(Taken), Some(Guard::Dual), "Relaying ack Taken Idle"),
        ("6.5.4.9", relay::RELAYING, FromArbitration(Taken), None, "Relaying ack Taken"),
    ]);
    assert_procedures(&relay::PARTICIPANT_INTERFACE, &[
        ("6.5.5.3.10", relay::NO_PERMISSION, Receive(Release), Some(Guard::Expected), "P: has no permission ack"),
        ("6.5.5.3.10", relay::NO_PERMISSION, Receive(Release), None, "P: has no permission pass"),
    ]);
    assert_procedures(&mbms::MACHINE, &[
        ("10.2.3.2", mbms::ACTIVE, FromArbitration(Idle), Some(Guard::Fresh), "M: A conversation is active ack Idle +T15"),
        ("10.2.3.2", mbms::ACTIVE, FromArbitration(Idle), None, "M: A conversation is active ack +T15"),
        ("10.2.3.3", mbms::ACTIVE, FromArbitration(Taken), Some(Guard::Fresh), "M: A conversation is active ack Taken +T15"),
        ("10.2.3.3", mbms::ACTIVE, FromArbitration(Taken), None, "M: A conversation is active ack +T15"),
    ]);
}

#[test]
#[rustfmt::skip]
fn the_off_network_participant_follows_the_text() {
    use off_network::*;
    assert_procedures(&MACHINE, &[
        ("7.2.3.2.2", START_STOP, Originate, None, "O: has permission Granted"),
        ("7.2.3.6.7", PENDING_REQUEST, Receive(Granted), Some(Guard::ForMe), "O: has permission -T201 -T203"),
        ("7.2.3.8.6", QUEUED, Receive(Granted), Some(Guard::ForMe), "O: queued +T233"),
        ("7.2.3.8.8", OFFERED, Accept, None, "O: has permission -T203 -T204 -T233"),
    ]);
    assert!(MACHINE.step(QUEUED, Accept, Facts::ALL).is_none(), "T233 is not running");
}

#[test]
fn an_off_network_grant_counts_only_from_a_stored_arbitrator() {
    use off_network::*;
    let own = 1;
    let current = 2;
    let candidate = 3;
    let stranger = 4;
    let stored = Arbitrators::default().after(Store::Candidate, own, current, Some(candidate));
    let granted_by = |stored: Arbitrators, sender| {
        let row = MACHINE.step(PENDING_REQUEST, Receive(Granted), stored.facts(sender, true))?;
        Some(stored.after(row.store, own, sender, Some(own)))
    };
    let arbitrating = Some(Arbitrators { current: Some(own), candidate: None });
    assert_eq!(granted_by(stored, current), arbitrating);
    assert_eq!(granted_by(stored, candidate), arbitrating);
    assert_eq!(granted_by(Arbitrators::default(), stranger), arbitrating);
    assert_eq!(granted_by(stored, stranger), None);
}

#[test]
fn sequence_numbers_compare_modulo_65536() {
    assert!(mbms::is_ahead(0, 65_535) && mbms::is_ahead(32_767, 0));
    assert!(!mbms::is_ahead(7, 7) && !mbms::is_ahead(65_535, 0) && !mbms::is_ahead(32_768, 0));
}

#[test]
fn a_table_may_have_any_number_of_rows() {
    use super::table::{STAY, row};
    let mut rows: Vec<_> = (0..300).map(|_| row(1, Event::Press, STAY, "early", Basis::Deduced)).collect();
    rows.push(row(1, Event::LetGo, 2, "last", Basis::Deduced).send(&[Kind::Release]));
    let machine = Box::leak(Box::new(Machine::new("long", "", "", &["first", "second"], rows.leak())));
    assert_eq!(machine.step(1, Event::LetGo, Facts::NONE).unwrap().clause, "last");
    assert_eq!(machine.after_sending(0b11, Kind::Release), 2);
}
