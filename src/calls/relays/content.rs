//! What a non-controlling function has to keep of a message that it passes on: the fields of a Floor Taken (6.5.4.9)
//! and of a Floor Ack (6.5.4.5), and the Track Info references of others.

use crate::calls::events::Alteration;
use crate::wire::{Kind, Message, digest, field};
use smallvec::SmallVec;

#[derive(Clone, Debug)]
pub(super) struct Content {
    /// The id of each field that is to be kept, with a digest of its value.
    fields: SmallVec<[(u8, u32); 6]>,
    references: SmallVec<[u32; 2]>,
}

impl Content {
    /// `None` for another kind of message than these two, and for one that the capture has only in part.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        if !matches!(message.kind, Kind::Taken | Kind::Ack) || !message.is_whole() {
            return None;
        }
        // Surplus words of zeros look like fields without a value.
        let kept = message
            .fields()
            .filter(|field| !matches!(field.id, field::SEQUENCE | field::TRACK_INFO) && !field.value.is_empty());
        Some(Self {
            fields: kept.map(|field| (field.id, digest(field.value))).collect(),
            references: message.track_info().map(|track| track.references().collect()).unwrap_or_default(),
        })
    }

    /// The first field of this content that `passed_on` lacks, or has with another value.
    pub fn field_lost_in(&self, passed_on: &Self) -> Option<Alteration> {
        let &(id, _) = self.fields.iter().find(|field| !passed_on.fields.contains(field))?;
        let is_dropped = passed_on.fields.iter().all(|&(other_id, _)| other_id != id);
        Some(Alteration::Field { id, is_dropped })
    }

    /// Whether the references of this content, which is from above a function, are those `below` it and at most one
    /// more at their end.
    pub fn has_references_of(&self, below: &Self) -> bool {
        let without_last = self.references.split_last().map_or(&[][..], |(_, others)| others);
        without_last == &below.references[..]
    }
}
