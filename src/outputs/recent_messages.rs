//! Keeps the latest messages of each live leg, and picks those that led up to a finding.

use super::finding_context::{FindingContext, Member, Passage};
use super::message_summary::MessageSummary;
use crate::calls::{LegKey, Legs, Side, Talker};
use crate::capture::time::{Nanos, Stamp};
use crate::rules::RawFinding;
use crate::wire::Kind;
use slotmap::SecondaryMap;
use std::collections::VecDeque;

/// A finding may be made some turns after its fault, once its doubts are settled.
const KEPT: usize = 24;
/// How many messages a lead-up has up to the fault, and how many more of those that the finding cites.
const BEFORE: usize = 5;
const CITED: usize = 3;

#[derive(Clone, Copy)]
struct Note {
    frame: u64,
    at: Nanos,
    from: Side,
    gist: MessageSummary,
    /// The identity in a Floor Taken, or else its SSRC; 0 for none.
    talker: u32,
}

#[derive(Default)]
pub struct RecentMessages {
    /// The oldest first.
    by_leg: SecondaryMap<LegKey, VecDeque<Note>>,
    /// By the id of a leg.
    keys: Vec<LegKey>,
}

impl RecentMessages {
    pub fn add(&mut self, key: LegKey, id: u32, stamp: Stamp, from: Side, gist: MessageSummary, talker: Talker) {
        if !self.by_leg.contains_key(key) {
            self.by_leg.insert(key, VecDeque::with_capacity(KEPT));
            self.keys.resize(self.keys.len().max(id as usize + 1), LegKey::default());
            self.keys[id as usize] = key;
        }
        let Some(notes) = self.by_leg.get_mut(key) else { return };
        if notes.len() == KEPT {
            notes.pop_front();
        }
        let talker = talker.identity.or(talker.ssrc).unwrap_or(0);
        notes.push_back(Note { frame: stamp.frame, at: stamp.at, from, gist, talker });
    }

    pub fn context_of(&self, legs: &Legs<'_>, draft: &RawFinding) -> FindingContext {
        let own = draft.leg.and_then(|id| self.keys.get(id as usize).copied()).filter(|&key| legs.get(key).is_some());
        let Some(own) = own else { return FindingContext::default() };
        let mut members = legs.members(legs.call(own)).to_vec();
        for key in
            [Some(own), legs[own].upper(), legs[own].lower(), legs[own].non_controlling_leg()].into_iter().flatten()
        {
            members.extend((legs.get(key).is_some() && !members.contains(&key)).then_some(key));
        }
        // Behind a relay, several have one address.
        let sole_at = |address| {
            let mut there = members.iter().filter(|&&key| legs[key].client() == address);
            there.next().filter(|_| there.next().is_none()).map(|&key| Member::of(&legs[key]))
        };
        let mentioned = draft.text.participants().filter_map(sole_at).collect();
        let named = |talker: u32| {
            let fits = |name: Talker| talker != 0 && [name.identity, name.ssrc].contains(&Some(talker));
            let mut all = members.iter().filter(|&&key| fits(legs[key].name()));
            all.next().filter(|_| all.next().is_none()).map(|&key| Member::of(&legs[key]))
        };
        let passage = |(key, note, count): (LegKey, Note, u64)| Passage {
            stamp: Stamp { frame: note.frame, ..draft.stamp.plus(note.at - draft.stamp.at) },
            member: Member::of(&legs[key]),
            from: note.from,
            gist: note.gist,
            talker: named(note.talker),
            count,
        };
        let passages = self.lead_up(own, &members, draft).into_iter().map(passage).collect();
        FindingContext { own: Some(Member::of(&legs[own])), mentioned, passages }
    }

    /// In time order, each with how often it was sent.
    fn lead_up(&self, own: LegKey, members: &[LegKey], draft: &RawFinding) -> Vec<(LegKey, Note, u64)> {
        let trails = || members.iter().filter_map(|&key| Some((key, self.by_leg.get(key)?)));
        let is_cited =
            |note: &Note| note.frame == draft.stamp.frame || draft.related.iter().any(|it| it.0 == note.frame);
        // Before this, some leg's messages are forgotten, and the others' would give a false picture.
        let whole_since = trails().filter(|(_, it)| it.len() == KEPT).filter_map(|(_, it)| Some(it.front()?.at)).max();
        // What every listener is told, the finding's own leg shows.
        let leads_up = |key: LegKey, note: &Note| {
            (note.at, note.frame) <= (draft.stamp.at, draft.stamp.frame)
                && Some(note.at) >= whole_since
                && (key == own || note.gist.kind().is_some_and(|kind| !kind.is_idle_or_taken() && kind != Kind::Ack))
        };
        let all = trails().flat_map(|(key, trail)| trail.iter().map(move |&note| (key, note, 1)));
        let mut rows: Vec<_> = all.filter(|(key, note, _)| is_cited(note) || leads_up(*key, note)).collect();
        rows.sort_by_key(|(_, note, _)| (note.at, note.frame));
        rows.dedup_by(|later, earlier| {
            let content = |(key, note, _): &(LegKey, Note, u64)| (*key, note.from, note.gist.unnumbered(), note.talker);
            let folds = content(later) == content(earlier) && !is_cited(&earlier.1) && !is_cited(&later.1);
            if folds {
                *earlier = (later.0, later.1, earlier.2 + 1);
            }
            folds
        });
        let end = rows.partition_point(|(_, note, _)| (note.at, note.frame) <= (draft.stamp.at, draft.stamp.frame));
        let (latest, mut room) = (end.saturating_sub(BEFORE)..end, 0..CITED);
        let chosen = rows.into_iter().enumerate();
        chosen
            .filter(|(index, row)| latest.contains(index) || is_cited(&row.1) && room.next().is_some())
            .map(|it| it.1)
            .collect()
    }
}
