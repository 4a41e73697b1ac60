//! Keeps the latest messages of each live leg, and picks those that led up to a finding.

use super::gist::Gist;
use super::scene::{self, Member, Passage, Scene};
use crate::calls::{LegKey, Registry, Side, Talker, place, put};
use crate::capture::time::{Nanos, Stamp};
use crate::rules::Draft;
use crate::wire::Kind;
use slotmap::SecondaryMap;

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
    gist: Gist,
    /// The identity in a Floor Taken, or else its SSRC; 0 for none.
    talker: u32,
}

/// The latest messages of a leg, in a ring.
#[derive(Clone, Copy)]
struct Trail<'a> {
    count: usize,
    ring: &'a [Note; KEPT],
}

impl Trail<'_> {
    /// The oldest first.
    fn notes(self) -> impl Iterator<Item = Note> {
        (self.count.saturating_sub(KEPT)..self.count).map(move |index| self.ring[index % KEPT])
    }
}

/// The rings stand apart from their counts, so that adding a note need not wait for any part of a ring.
#[derive(Default)]
pub struct Trails {
    counts: SecondaryMap<LegKey, usize>,
    /// By the place of a leg.
    rings: Vec<[Note; KEPT]>,
    /// By place in the roster.
    keys: Vec<LegKey>,
}

impl Trails {
    #[inline(always)]
    pub fn add(&mut self, (key, id): (LegKey, u32), stamp: Stamp, from: Side, gist: Gist, talker: Talker) {
        let talker = talker.identity.or(talker.ssrc).unwrap_or(0);
        let note = || Note { frame: stamp.frame, at: stamp.at, from, gist, talker };
        let Some(count) = self.counts.get_mut(key) else { return self.start((key, id), note()) };
        self.rings[place(key)][*count % KEPT] = note();
        *count += 1;
    }

    #[cold]
    fn start(&mut self, (key, id): (LegKey, u32), note: Note) {
        self.counts.insert(key, 1);
        put(&mut self.rings, key, [note; KEPT]);
        self.keys.resize(self.keys.len().max(id as usize + 1), LegKey::default());
        self.keys[id as usize] = key;
    }

    fn trail(&self, key: LegKey) -> Option<Trail<'_>> {
        self.counts.get(key).map(|&count| Trail { count, ring: &self.rings[place(key)] })
    }

    pub fn scene(&self, legs: &Registry<'_>, draft: &Draft) -> Scene {
        let own = draft.leg.and_then(|id| self.keys.get(id as usize).copied()).filter(|&key| legs.get(key).is_some());
        let Some(own) = own else { return Scene::default() };
        let mut members = legs.members(legs.call(own)).to_vec();
        for key in [Some(own), legs[own].upper(), legs[own].lower(), legs[own].trunk()].into_iter().flatten() {
            members.extend((legs.get(key).is_some() && !members.contains(&key)).then_some(key));
        }
        // Behind a relay, several have one address.
        let sole_at = |address| {
            let mut there = members.iter().filter(|&&key| legs[key].client() == address);
            there.next().filter(|_| there.next().is_none()).map(|&key| Member::of(&legs[key]))
        };
        let mentioned = scene::addresses(&draft.text).filter_map(|(_, address)| sole_at(address?)).collect();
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
        Scene { own: Some(Member::of(&legs[own])), mentioned, passages }
    }

    /// In time order, each with how often it was sent.
    fn lead_up(&self, own: LegKey, members: &[LegKey], draft: &Draft) -> Vec<(LegKey, Note, u64)> {
        let trails = || members.iter().filter_map(|&key| Some((key, self.trail(key)?)));
        let is_cited =
            |note: &Note| note.frame == draft.stamp.frame || draft.related.iter().any(|it| it.0 == note.frame);
        // Before this, some leg's messages are forgotten, and the others' would give a false picture.
        let whole_since =
            trails().filter(|(_, it)| it.count >= KEPT).filter_map(|(_, it)| Some(it.notes().next()?.at)).max();
        // What every listener is told, the finding's own leg shows.
        let leads_up = |key: LegKey, note: &Note| {
            (note.at, note.frame) <= (draft.stamp.at, draft.stamp.frame)
                && Some(note.at) >= whole_since
                && (key == own || note.gist.kind().is_some_and(|kind| !kind.is_notice() && kind != Kind::Ack))
        };
        let all = trails().flat_map(|(key, trail)| trail.notes().map(move |note| (key, note, 1)));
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
