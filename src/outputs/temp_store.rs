//! A list that need not fit in memory: it goes to a temporary file, and can be read back in any order.

use serde::Serialize;
use serde::de::DeserializeOwned;
use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::ops::Range;
use tempfile::SpooledTempFile;

/// A shorter list needs no file.
const IN_MEMORY: usize = 1 << 20;
/// Items are written and read in blocks of about this size.
const BLOCK: usize = 16 << 10;
/// So many octets of items are sorted in memory at a time, and these runs are then merged.
const RUN: usize = 4 << 20;

/// Gets items one by one. An error ends the reading.
pub type Visit<'a, T> = &'a mut dyn FnMut(T) -> io::Result<()>;

pub struct TempStore<T> {
    file: RefCell<SpooledTempFile>,
    /// Where each block starts, and where the last one ends.
    bounds: Vec<u64>,
    /// The block after those.
    open: Vec<u8>,
    /// Why items were lost.
    trouble: Option<String>,
    items: PhantomData<T>,
}

impl<T> Default for TempStore<T> {
    fn default() -> Self {
        let file = RefCell::new(SpooledTempFile::new(IN_MEMORY));
        Self { file, bounds: vec![0], open: Vec::new(), trouble: None, items: PhantomData }
    }
}

/// A place among some blocks.
struct Cursor {
    blocks: Range<usize>,
    block: Vec<u8>,
    read: usize,
}

impl Cursor {
    fn new(blocks: Range<usize>) -> Self {
        Self { blocks, block: Vec::new(), read: 0 }
    }
}

impl<T: Serialize + DeserializeOwned> TempStore<T> {
    pub fn push(&mut self, item: &T) {
        let written = postcard::to_io(item, &mut self.open).map(drop);
        self.trouble = self.trouble.take().or(written.err().map(|error| error.to_string()));
        self.close_block_of(BLOCK);
    }

    /// Writes the open block, if it has so many octets.
    fn close_block_of(&mut self, least: usize) {
        if self.open.len() < least {
            return;
        }
        let (file, end) = (self.file.get_mut(), self.bounds[self.bounds.len() - 1]);
        if self.trouble.is_none() {
            let written = file.seek(SeekFrom::Start(end)).and_then(|_| file.write_all(&self.open));
            self.trouble = written.err().map(|error| error.to_string());
        }
        self.bounds.push(end + self.open.len() as u64);
        self.open.clear();
    }

    /// An error unless it has kept all that it was given.
    pub fn check(&self) -> io::Result<()> {
        let Some(cause) = &self.trouble else { return Ok(()) };
        let folder = tempfile::env::temp_dir();
        Err(io::Error::other(format!(
            "no temporary file in {} (TMPDIR names another folder): {cause}",
            folder.display()
        )))
    }

    /// The next item, and its place in the cursor's block.
    fn next(&self, cursor: &mut Cursor) -> io::Result<Option<(T, Range<usize>)>> {
        while cursor.read == cursor.block.len() {
            let Some(index) = cursor.blocks.next() else { return Ok(None) };
            cursor.read = 0;
            if let [start, end, ..] = self.bounds[index..] {
                let mut file = self.file.borrow_mut();
                cursor.block.resize((end - start) as usize, 0);
                file.seek(SeekFrom::Start(start))?;
                file.read_exact(&mut cursor.block)?;
            } else {
                cursor.block.clone_from(&self.open);
            }
        }
        let (item, rest) = postcard::take_from_bytes(&cursor.block[cursor.read..]).map_err(io::Error::other)?;
        let place = cursor.read..cursor.block.len() - rest.len();
        cursor.read = place.end;
        Ok(Some((item, place)))
    }

    /// In the order in which they came.
    pub fn each(&self, visit: Visit<'_, T>) -> io::Result<()> {
        self.check()?;
        let mut cursor = Cursor::new(0..self.bounds.len());
        while let Some((item, _)) = self.next(&mut cursor)? {
            visit(item)?;
        }
        Ok(())
    }

    /// Those that have a key, in its order; with equal keys, as they came.
    pub fn sorted<K: Ord + Copy>(&self, key: impl Fn(&T) -> Option<K>, visit: Visit<'_, T>) -> io::Result<()> {
        let (runs, mut cursors) = self.runs(&key)?;
        let (mut heads, mut order) = (Vec::from_iter(cursors.iter().map(|_| None)), BinaryHeap::new());
        let mut due = 0..cursors.len();
        loop {
            for run in due {
                heads[run] = runs.next(&mut cursors[run])?.map(|(item, _)| item);
                order.extend(heads[run].as_ref().map(|item| Reverse((key(item), run))));
            }
            let Some(Reverse((_, run))) = order.pop() else { return Ok(()) };
            heads[run].take().into_iter().try_for_each(&mut *visit)?;
            due = run..run + 1;
        }
    }

    /// Another spool with those that have a key, in sorted runs.
    fn runs<K: Ord + Copy>(&self, key: impl Fn(&T) -> Option<K>) -> io::Result<(Self, Vec<Cursor>)> {
        self.check()?;
        let (mut runs, mut cursors, mut source) = (Self::default(), Vec::new(), Cursor::new(0..self.bounds.len()));
        let (mut octets, mut places, mut has_ended) = (Vec::new(), Vec::new(), false);
        while !has_ended {
            while octets.len() < RUN && !has_ended {
                let next = self.next(&mut source)?;
                has_ended = next.is_none();
                if let Some((key, place)) = next.and_then(|(item, place)| Some((key(&item)?, place))) {
                    places.push((key, octets.len() as u32, place.len() as u32));
                    octets.extend_from_slice(&source.block[place]);
                }
            }
            places.sort_unstable();
            let first = runs.bounds.len() - 1;
            for (_, start, length) in places.drain(..) {
                runs.open.extend_from_slice(&octets[start as usize..][..length as usize]);
                runs.close_block_of(BLOCK);
            }
            runs.close_block_of(1);
            cursors.push(Cursor::new(first..runs.bounds.len() - 1));
            octets.clear();
        }
        runs.check().map(|()| (runs, cursors))
    }
}

#[test]
fn items_come_back_as_they_were_or_stably_sorted_over_several_runs() {
    let mut random = fastrand::Rng::with_seed(1);
    for count in [0, 1, 3 * RUN / 500] {
        let items: Vec<_> = (0..count).map(|index| (random.u8(..), index, "x".repeat(random.usize(..1_000)))).collect();
        let (mut spool, mut found) = (TempStore::default(), Vec::new());
        items.iter().for_each(|item| spool.push(item));
        let mut keep = |item| {
            found.push(item);
            Ok(())
        };
        spool.each(&mut keep).unwrap();
        spool.sorted(|item| Some(item.0).filter(|&key| key != 7), &mut keep).unwrap();
        let mut sorted: Vec<_> = items.iter().filter(|item| item.0 != 7).cloned().collect();
        sorted.sort_by_key(|item| item.0);
        assert!(found == [items, sorted].concat());
    }
}
