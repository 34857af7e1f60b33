//! Digit patterns.
//!
//! A pattern is a row of slots, each taking one key of a set. Counted repeats are written out, so
//! the state of a match is simply the set of slots that may come next.

use std::collections::HashSet;
use std::iter::Peekable;
use std::ops::Range;

use crate::base::Key;

/// One bit of [`Progress`] is needed for the end.
const MAX_SLOTS: usize = u128::BITS as usize - 1;
/// A template names a group by one digit.
const MAX_GROUPS: usize = 9;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct SyntaxError {
    /// In characters, from 1.
    pub column: usize,
    pub cause: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeySet(u16);

impl KeySet {
    const DIGITS: Self = Self(0x03FF);

    fn of(key: Key) -> Self {
        Self(1 << key.code())
    }

    fn contains(self, key: Key) -> bool {
        self.0 >> key.code() & 1 == 1
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Slot {
    keys: KeySet,
    optional: bool,
    repeats: bool,
}

/// How far a pattern has got: bit *i* is set if slot *i* may take the next key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Progress(u128);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pattern {
    text: String,
    slots: Vec<Slot>,
    groups: Vec<Range<usize>>,
    /// The slots before which a second dial tone plays.
    tone_before: u128,
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut pattern =
            Self { text: text.to_owned(), slots: Vec::new(), groups: Vec::new(), tone_before: 0 };
        let mut symbols = (1..).zip(text.chars()).filter(|(_, symbol)| !symbol.is_whitespace()).peekable();
        let mut open_group = None;
        while let Some((column, symbol)) = symbols.next() {
            let fail = |cause: &str| Err(SyntaxError { column, cause: cause.to_owned() });
            match symbol {
                '(' if open_group.is_some() => return fail("groups cannot be nested"),
                '(' if pattern.groups.len() == MAX_GROUPS => {
                    return fail("a pattern can have nine groups at most");
                }
                '(' => open_group = Some((column, pattern.slots.len())),
                ')' => match open_group.take() {
                    Some((_, first)) => pattern.groups.push(first..pattern.slots.len()),
                    None => return fail("this `)` closes no group"),
                },
                ',' => pattern.tone_before |= 1 << pattern.slots.len(),
                '-' | '/' => {}
                _ => {
                    let keys = read_keys(column, symbol, &mut symbols)?;
                    let (least, most) = read_count(&mut symbols)?;
                    if pattern.slots.len() + most.unwrap_or(least + 1) > MAX_SLOTS {
                        return fail("the pattern is too long");
                    }
                    pattern.push_slots(keys, least, most);
                }
            }
        }
        match open_group {
            Some((column, _)) => Err(SyntaxError { column, cause: "this `(` is never closed".to_owned() }),
            None if pattern.slots.is_empty() => {
                Err(SyntaxError { column: 1, cause: "the pattern is empty".to_owned() })
            }
            None => Ok(pattern),
        }
    }

    fn push_slots(&mut self, keys: KeySet, least: usize, most: Option<usize>) {
        let slot = |index| Slot { keys, optional: index >= least, repeats: most.is_none() && index == least };
        self.slots.extend((0..most.unwrap_or(least + 1)).map(slot));
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub fn start(&self) -> Progress {
        self.with_skips(0)
    }

    /// The given slot, and those that can be reached by leaving optional ones out.
    fn with_skips(&self, slot: usize) -> Progress {
        let skippable = self.slots[slot..].iter().take_while(|slot| slot.optional).count();
        Progress(u128::MAX >> (MAX_SLOTS - skippable) << slot)
    }

    fn candidates(&self, progress: Progress) -> impl Iterator<Item = (usize, &Slot)> {
        let first = progress.0.trailing_zeros() as usize;
        let end = (u128::BITS - progress.0.leading_zeros()) as usize;
        self.slots
            .iter()
            .enumerate()
            .take(end)
            .skip(first)
            .filter(move |(index, _)| progress.0 >> index & 1 == 1)
    }

    fn after(&self, index: usize) -> Progress {
        self.with_skips(if self.slots[index].repeats { index } else { index + 1 })
    }

    /// None if the pattern cannot take the key.
    pub fn advance(&self, progress: Progress, key: Key) -> Option<Progress> {
        let taking = self.candidates(progress).filter(|(_, slot)| slot.keys.contains(key));
        Some(Progress(taking.fold(0, |next, (index, _)| next | self.after(index).0)))
            .filter(|next| next.0 != 0)
    }

    pub fn after_keys(&self, keys: &str) -> Option<Progress> {
        keys.chars()
            .try_fold(self.start(), |progress, symbol| self.advance(progress, Key::from_symbol(symbol)?))
    }

    pub fn matches(&self, keys: &str) -> bool {
        self.after_keys(keys).is_some_and(|progress| self.is_complete(progress))
    }

    /// The fewest keys that complete the pattern from here, and at least one if it can take any.
    pub fn shortest_continuation(&self, progress: Progress) -> String {
        let Some((next, _)) = self.candidates(progress).last() else { return String::new() };
        let needed =
            self.slots.iter().enumerate().skip(next).filter(|&(index, slot)| index == next || !slot.optional);
        needed
            .filter_map(|(_, slot)| Key::from_code(slot.keys.0.trailing_zeros() as u8))
            .map(Key::symbol)
            .collect()
    }

    /// Whether `other` matches all that this pattern does. False also if that is too hard to tell.
    pub fn is_within(&self, other: &Self) -> bool {
        const MAX_STATES: usize = 2000;
        let mut seen = HashSet::new();
        let mut pending = vec![(self.start(), Some(other.start()))];
        while let Some((ours, theirs)) = pending.pop() {
            let Some(theirs) = theirs.filter(|&theirs| !self.is_complete(ours) || other.is_complete(theirs))
            else {
                return false;
            };
            let step = |key| Some((self.advance(ours, key)?, other.advance(theirs, key)));
            pending.extend(
                (0..16).filter_map(Key::from_code).filter_map(step).filter(|&pair| seen.insert(pair)),
            );
            if seen.len() > MAX_STATES {
                return false;
            }
        }
        true
    }

    pub fn is_complete(&self, progress: Progress) -> bool {
        progress.0 >> self.slots.len() & 1 == 1
    }

    pub fn can_grow(&self, progress: Progress) -> bool {
        progress.0 != 1 << self.slots.len()
    }

    pub fn wants_dial_tone(&self, progress: Progress) -> bool {
        progress.0 & self.tone_before != 0
    }

    /// Whether the pattern names `#` as its last key, which then also ends the dialling.
    pub fn closes_with_hash(&self) -> bool {
        self.slots.last().is_some_and(|slot| slot.keys == KeySet::of(Key::HASH) && !slot.repeats)
    }

    /// The keys in each group, for `keys` that match. Earlier slots take as much as they can.
    pub fn captures(&self, keys: &[Key]) -> Vec<String> {
        let can_finish = |progress, rest: &[Key]| {
            rest.iter()
                .try_fold(progress, |progress, &key| self.advance(progress, key))
                .is_some_and(|end| self.is_complete(end))
        };
        let mut captures = vec![String::new(); self.groups.len()];
        let mut progress = self.start();
        for (position, &key) in keys.iter().enumerate() {
            let fits = |&(index, slot): &(usize, &Slot)| {
                slot.keys.contains(key) && can_finish(self.after(index), &keys[position + 1..])
            };
            let Some((index, _)) = self.candidates(progress).find(fits) else { break };
            if let Some(group) = self.groups.iter().position(|group| group.contains(&index)) {
                captures[group].push(key.symbol());
            }
            progress = self.after(index);
        }
        captures
    }
}

fn read_keys(
    column: usize,
    symbol: char,
    rest: &mut impl Iterator<Item = (usize, char)>,
) -> Result<KeySet, SyntaxError> {
    let cause = match (symbol, Key::from_symbol(symbol)) {
        (_, Some(key)) => return Ok(KeySet::of(key)),
        ('x' | 'X', _) => return Ok(KeySet::DIGITS),
        ('[', _) => return read_set(column, rest),
        ('.', _) => "`.` means different things to different vendors; write `+` for one or more, or `{0,}` for any number".to_owned(),
        ('|', _) => "a pattern has no alternatives; give `match` a list of patterns".to_owned(),
        ('+', _) => "`+` repeats the key before it, and a keypad has no plus; write the international prefix".to_owned(),
        ('?' | '{', _) => format!("`{symbol}` must follow a key, `x` or a set"),
        _ => format!("`{symbol}` is not a key; a pattern holds 0-9, *, #, x and sets such as [2-9]"),
    };
    Err(SyntaxError { column, cause })
}

fn read_set(
    opening: usize,
    symbols: &mut impl Iterator<Item = (usize, char)>,
) -> Result<KeySet, SyntaxError> {
    let mut set = 0;
    let mut previous: Option<Key> = None;
    while let Some((column, symbol)) = symbols.next() {
        let fail = |cause: String| Err(SyntaxError { column, cause });
        match (symbol, Key::from_symbol(symbol)) {
            (']', _) if set == 0 => return fail("the set is empty".to_owned()),
            (']', _) => return Ok(KeySet(set)),
            ('x' | 'X', _) => set |= KeySet::DIGITS.0,
            (_, Some(key)) => set |= KeySet::of(key).0,
            ('-', _) => match (previous, symbols.next().and_then(|(_, symbol)| Key::from_symbol(symbol))) {
                (Some(low), Some(high)) if low.code() <= high.code() && low.is_digit() == high.is_digit() => {
                    set |= (low.code()..=high.code()).fold(0, |range, code| range | 1 << code);
                }
                _ => return fail("a range runs from a lower digit to a higher one, as in [2-9]".to_owned()),
            },
            _ => return fail(format!("`{symbol}` is not a key")),
        }
        previous = Key::from_symbol(symbol);
    }
    Err(SyntaxError { column: opening, cause: "this `[` is never closed".to_owned() })
}

/// The least and the most repeats of the key before.
fn read_count(
    symbols: &mut Peekable<impl Iterator<Item = (usize, char)>>,
) -> Result<(usize, Option<usize>), SyntaxError> {
    let column = match symbols.next_if(|(_, symbol)| "?+{".contains(*symbol)) {
        None => return Ok((1, Some(1))),
        Some((_, '?')) => return Ok((0, Some(1))),
        Some((_, '+')) => return Ok((1, None)),
        Some((column, _)) => column,
    };
    let inside: String = std::iter::from_fn(|| symbols.next_if(|(_, symbol)| *symbol != '}'))
        .map(|(_, symbol)| symbol)
        .collect();
    let number = |text: &str| text.parse::<u8>().ok().map(usize::from);
    let count = match inside.split_once(',') {
        None => number(&inside).map(|exactly| (exactly, Some(exactly))),
        Some((least, "")) => number(least).map(|least| (least, None)),
        Some((least, most)) => number(least).zip(number(most).map(Some)),
    };
    count
        .filter(|&(least, most)| most.is_none_or(|most| most >= least.max(1)) && symbols.next().is_some())
        .ok_or_else(|| SyntaxError { column, cause: "a count is written {3}, {3,} or {3,5}".to_owned() })
}
