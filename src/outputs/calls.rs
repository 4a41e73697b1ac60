//! The report's list of calls and their participants.

use crate::calls::{LegDirectory, LegEntry, Role};
use crate::report::check::{Call, Participant};

/// In the order of their numbers, which start at 1.
pub fn list(directory: &LegDirectory) -> Vec<Call> {
    let entries = directory.entries();
    let count = entries.iter().map(|entry| entry.call).max().unwrap_or(0);
    let mut calls: Vec<_> = (1..=count).map(empty_call).collect();
    for entry in entries.iter().filter(|entry| !entry.is_replaced) {
        calls[entry.call as usize - 1].participants.push(Participant {
            address: entry.address.to_string(),
            ssrc: entry.ssrc,
            user: entry.user.as_deref().map(str::to_owned),
            role: entry.role.name().into(),
            peer: entry.peer.to_string(),
        });
    }
    // The first leg whose SIP names a group or a session type does so for its call.
    for (leg_id, group, session_type) in directory.call_details() {
        let call = &mut calls[entries[*leg_id as usize].call as usize - 1];
        call.group = call.group.take().or_else(|| group.clone());
        call.session_type = call.session_type.take().or_else(|| session_type.clone());
    }
    add_call_types(directory, &mut calls);
    add_ends(directory, &mut calls);
    calls
}

fn empty_call(id: u32) -> Call {
    Call { id, group: None, session_type: None, call_types: Vec::new(), ended_by: None, participants: Vec::new() }
}

/// A participant that joins late or leaves early sees only some changes of type, and one that calls into an emergency
/// may not be told of that in SIP. So the call has the types of the leg that has seen most.
fn add_call_types(directory: &LegDirectory, calls: &mut [Call]) {
    let mut by_leg = directory.call_types().to_vec();
    by_leg.sort_by_key(|&(leg_id, _)| leg_id);
    for of_leg in by_leg.chunk_by(|a, b| a.0 == b.0) {
        let known = &mut calls[directory.entries()[of_leg[0].0 as usize].call as usize - 1].call_types;
        if of_leg.len() > known.len() || *known == ["normal"] {
            *known = of_leg.iter().map(|&(_, name)| name.to_owned()).collect();
        }
    }
}

fn add_ends(directory: &LegDirectory, calls: &mut [Call]) {
    // By call, the leg that has ended last. One that has not ended counts as later than any other.
    let mut last_legs: Vec<Option<&LegEntry>> = vec![None; calls.len()];
    let end_frame = |entry: &LegEntry| entry.end.map_or(u64::MAX, |(frame, _)| frame);
    for entry in directory.entries().iter().filter(|entry| !entry.is_replaced && entry.role == Role::Participant) {
        let last = &mut last_legs[entry.call as usize - 1];
        if last.is_none_or(|last| end_frame(entry) > end_frame(last)) {
            *last = Some(entry);
        }
    }
    for (call, last) in calls.iter_mut().zip(last_legs) {
        call.ended_by = last.and_then(|last| last.end).map(|(_, by)| by.name().to_owned());
    }
}
