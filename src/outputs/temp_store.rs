//! A list that need not fit in memory: it goes to a temporary file, and can be read back as it was or sorted.

use serde::Serialize;
use serde::de::DeserializeOwned;
use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::ops::Range;
use tempfile::SpooledTempFile;

/// A list of up to so many octets needs no file.
const MAX_IN_MEMORY: usize = 1 << 20;
/// Items are written and read in blocks of about so many octets. No item is split between two blocks.
const BLOCK_SIZE: usize = 16 << 10;
/// About so many octets of items are sorted in memory at a time. That makes one *run*, and the runs are then merged.
const RUN_SIZE: usize = 4 << 20;

/// A callback that gets items one by one. An error from it ends the reading.
pub type Visit<'a, T> = &'a mut dyn FnMut(T) -> io::Result<()>;

pub struct TempStore<T> {
    file: RefCell<SpooledTempFile>,
    /// Where in the file each block starts, and where the last one ends.
    block_offsets: Vec<u64>,
    /// The block after those, which is still being filled.
    unwritten: Vec<u8>,
    /// The first error that has made the store lose items.
    error: Option<String>,
    items: PhantomData<T>,
}

impl<T> Default for TempStore<T> {
    fn default() -> Self {
        let file = RefCell::new(SpooledTempFile::new(MAX_IN_MEMORY));
        Self { file, block_offsets: vec![0], unwritten: Vec::new(), error: None, items: PhantomData }
    }
}

/// Reads through some blocks of a store.
struct BlockCursor {
    /// The indexes of the blocks that are still to be loaded.
    remaining: Range<usize>,
    block: Vec<u8>,
    /// Where in `block` the next item starts.
    position: usize,
}

impl BlockCursor {
    fn new(blocks: Range<usize>) -> Self {
        Self { remaining: blocks, block: Vec::new(), position: 0 }
    }
}

/// The items of one run, still encoded, while they are gathered.
struct UnsortedRun<K> {
    octets: Vec<u8>,
    items: Vec<RunItem<K>>,
}

/// The order of the fields makes items with equal keys keep the order in which they came.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RunItem<K> {
    key: K,
    /// Where the item is in the octets of its run.
    start: u32,
    length: u32,
}

impl<T: Serialize + DeserializeOwned> TempStore<T> {
    /// An error does not show until the store is read.
    pub fn push(&mut self, item: &T) {
        if let Err(error) = postcard::to_io(item, &mut self.unwritten) {
            self.error.get_or_insert(error.to_string());
        }
        self.write_block_if_full();
    }

    fn write_block_if_full(&mut self) {
        if self.unwritten.len() >= BLOCK_SIZE {
            self.write_block();
        }
    }

    fn write_block(&mut self) {
        let end = self.block_offsets[self.written_blocks()];
        if self.error.is_none() {
            let file = self.file.get_mut();
            let written = file.seek(SeekFrom::Start(end)).and_then(|_| file.write_all(&self.unwritten));
            self.error = written.err().map(|error| error.to_string());
        }
        self.block_offsets.push(end + self.unwritten.len() as u64);
        self.unwritten.clear();
    }

    fn written_blocks(&self) -> usize {
        self.block_offsets.len() - 1
    }

    /// An error unless the store has kept all that it was given.
    pub fn check_complete(&self) -> io::Result<()> {
        let Some(cause) = &self.error else { return Ok(()) };
        let folder = tempfile::env::temp_dir();
        Err(io::Error::other(format!(
            "no temporary file in {} (TMPDIR names another folder): {cause}",
            folder.display()
        )))
    }

    /// A cursor over the written blocks and the unwritten one.
    fn cursor_over_all(&self) -> BlockCursor {
        BlockCursor::new(0..self.written_blocks() + 1)
    }

    /// The next item, and where its octets are in the cursor's block.
    fn read_next(&self, cursor: &mut BlockCursor) -> io::Result<Option<(T, Range<usize>)>> {
        while cursor.position == cursor.block.len() {
            let Some(index) = cursor.remaining.next() else { return Ok(None) };
            cursor.position = 0;
            self.load_block(index, &mut cursor.block)?;
        }
        let (item, rest) = postcard::take_from_bytes(&cursor.block[cursor.position..]).map_err(io::Error::other)?;
        let octets = cursor.position..cursor.block.len() - rest.len();
        cursor.position = octets.end;
        Ok(Some((item, octets)))
    }

    fn load_block(&self, index: usize, block: &mut Vec<u8>) -> io::Result<()> {
        let [start, end, ..] = self.block_offsets[index..] else {
            block.clone_from(&self.unwritten);
            return Ok(());
        };
        let mut file = self.file.borrow_mut();
        block.resize((end - start) as usize, 0);
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(block)
    }

    /// Visits the items in the order in which they came.
    pub fn visit_all(&self, visit: Visit<'_, T>) -> io::Result<()> {
        self.check_complete()?;
        let mut cursor = self.cursor_over_all();
        while let Some((item, _)) = self.read_next(&mut cursor)? {
            visit(item)?;
        }
        Ok(())
    }

    /// Visits the items that have a key, in the order of the keys. Items with equal keys come as they were pushed.
    pub fn visit_sorted<K: Ord + Copy>(&self, key: impl Fn(&T) -> Option<K>, visit: Visit<'_, T>) -> io::Result<()> {
        let (runs, mut cursors) = self.sorted_runs(&key)?;
        // The next item of each run, and a heap that says which of them comes first.
        let mut heads = Vec::new();
        let mut order = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            let head = runs.read_next(cursor)?.map(|(item, _)| item);
            if let Some(item) = &head {
                order.push(Reverse((key(item), run)));
            }
            heads.push(head);
        }
        while let Some(Reverse((_, run))) = order.pop() {
            if let Some(item) = heads[run].take() {
                visit(item)?;
            }
            if let Some((item, _)) = runs.read_next(&mut cursors[run])? {
                order.push(Reverse((key(&item), run)));
                heads[run] = Some(item);
            }
        }
        Ok(())
    }

    /// Another store with the items that have a key, in sorted runs, and a cursor over each run.
    fn sorted_runs<K: Ord + Copy>(&self, key: impl Fn(&T) -> Option<K>) -> io::Result<(Self, Vec<BlockCursor>)> {
        self.check_complete()?;
        let mut runs = Self::default();
        let mut cursors = Vec::new();
        let mut run = UnsortedRun { octets: Vec::new(), items: Vec::new() };
        let mut source = self.cursor_over_all();
        while let Some((item, octets)) = self.read_next(&mut source)? {
            let Some(key) = key(&item) else { continue };
            run.items.push(RunItem { key, start: run.octets.len() as u32, length: octets.len() as u32 });
            run.octets.extend_from_slice(&source.block[octets]);
            if run.octets.len() >= RUN_SIZE {
                cursors.push(runs.write_run(&mut run));
            }
        }
        cursors.push(runs.write_run(&mut run));
        runs.check_complete()?;
        Ok((runs, cursors))
    }

    /// Sorts a run and writes it to blocks of its own. Leaves `run` empty, and gives a cursor over those blocks.
    fn write_run<K: Ord>(&mut self, run: &mut UnsortedRun<K>) -> BlockCursor {
        run.items.sort_unstable();
        let first_block = self.written_blocks();
        for RunItem { start, length, .. } in run.items.drain(..) {
            self.unwritten.extend_from_slice(&run.octets[start as usize..][..length as usize]);
            self.write_block_if_full();
        }
        if !self.unwritten.is_empty() {
            self.write_block();
        }
        run.octets.clear();
        BlockCursor::new(first_block..self.written_blocks())
    }
}

#[test]
fn items_come_back_as_they_were_or_stably_sorted_over_several_runs() {
    let mut random = fastrand::Rng::with_seed(1);
    // An item has 500 octets on average, so the last count makes about three runs.
    for count in [0, 1, 3 * RUN_SIZE / 500] {
        let items: Vec<_> = (0..count).map(|index| (random.u8(..), index, "x".repeat(random.usize(..1_000)))).collect();
        let mut store = TempStore::default();
        for item in &items {
            store.push(item);
        }
        let mut found = Vec::new();
        let mut keep = |item| {
            found.push(item);
            Ok(())
        };
        store.visit_all(&mut keep).unwrap();
        store.visit_sorted(|item| Some(item.0).filter(|&key| key != 7), &mut keep).unwrap();
        let mut sorted: Vec<_> = items.iter().filter(|item| item.0 != 7).cloned().collect();
        sorted.sort_by_key(|item| item.0);
        assert!(found == [items, sorted].concat());
    }
}
