//! A country's line behaviour: `tones/*.toml`.

use std::time::Duration;

use tipring_hal::HookTiming;

use super::reader::{Table, Value};
use super::{Kind, Problem, Source};
use crate::base::Tone;
use crate::dialplan::Numbering;
use crate::dsp::Dbm0;
use crate::dsp::tone::{Pattern, Segment};
use crate::media::{Cadence, CallerIdStandard, CallerIdTiming, ToneSet};

/// In the order of [`Tone::ALL`].
const TONE_KEYS: [&str; Tone::ALL.len()] = [
    "dial",
    "special_dial",
    "stutter_dial",
    "ringback",
    "busy",
    "congestion",
    "special_information",
    "call_waiting",
    "positive",
    "negative",
];
pub const HOOK_KEYS: [&str; 7] = [
    "flash_min_ms",
    "flash_max_ms",
    "pulse_min_ms",
    "pulse_max_ms",
    "digit_gap_ms",
    "debounce_ms",
    "off_hook_ms",
];

#[derive(Debug, Clone)]
pub struct Country {
    /// The shipped country that it is or extends, whose dial plan goes with it.
    pub shipped_name: Option<&'static str>,
    pub numbering: Numbering,
    pub emergency: Vec<String>,
    pub hook: HookTiming,
    pub ring_hz: u8,
    pub cadence: Cadence,
    /// With the words of Alert-Info that select them.
    pub distinctive: Vec<(Vec<String>, Cadence)>,
    pub caller_id: CallerIdStandard,
    pub caller_id_timing: CallerIdTiming,
    pub tones: ToneSet,
}

impl Country {
    pub fn load(source: &Source) -> Result<Self, Problem> {
        let silent = || Pattern { level: Dbm0(-16.0), intro: Vec::new(), cycle: Vec::new() };
        let mut country = Self {
            shipped_name: None,
            numbering: Numbering::default(),
            emergency: Vec::new(),
            hook: HookTiming::default(),
            ring_hz: 25,
            cadence: Cadence(Vec::new()),
            distinctive: Vec::new(),
            caller_id: CallerIdStandard::Etsi,
            caller_id_timing: CallerIdTiming::AfterFirstRing,
            tones: ToneSet(Tone::ALL.map(|_| silent())),
        };
        Kind::Country.shipped("common").map_or(Ok(()), |common| country.overlay(&common, 0))?;
        country.overlay(source, 0)?;
        let silent_tone =
            country.tones.0.iter().position(|tone| tone.intro.is_empty() && tone.cycle.is_empty());
        let lacks = [
            country.numbering.country_code.is_empty().then(|| "`country_code`".to_owned()),
            country.numbering.international_prefix.is_empty().then(|| "`international_prefix`".to_owned()),
            country.emergency.is_empty().then(|| "`emergency`".to_owned()),
            country.cadence.0.is_empty().then(|| "`cadence` in [ring]".to_owned()),
            silent_tone.map(|place| format!("[tone.{}]", TONE_KEYS[place])),
        ];
        match lacks.into_iter().flatten().next() {
            Some(what) => Err(source
                .problem(0, format!("the country has no {what}"))
                .fix("add it, or begin with extends = \"de\"")),
            None => Ok(country),
        }
    }

    fn overlay(&mut self, source: &Source, depth: usize) -> Result<(), Problem> {
        let is_this =
            |name: &&str| Kind::Country.shipped(name).is_some_and(|shipped| shipped.name == source.name);
        self.shipped_name = Kind::Country.names().find(is_this).or(self.shipped_name);
        source.parse(|root| {
            let table = root.table(&[
                "extends",
                "country_code",
                "national_prefix",
                "international_prefix",
                "bare_national_length",
                "emergency",
                "hook",
                "ring",
                "caller_id",
                "tone",
            ])?;
            table.read("extends", |value| self.overlay(&Kind::Country.named_by(value, depth)?, depth + 1))?;
            let digits = |value: &Value| {
                if value.text()?.is_empty() {
                    Ok(String::new())
                } else {
                    value.telephone_number().map(|number| number.replace('+', ""))
                }
            };
            table.set("country_code", &mut self.numbering.country_code, digits)?;
            table.set("national_prefix", &mut self.numbering.national_prefix, digits)?;
            table.set("international_prefix", &mut self.numbering.international_prefix, digits)?;
            table.set("bare_national_length", &mut self.numbering.bare_national_length, |value| {
                value.whole(4..=15).map(Some)
            })?;
            table
                .set("emergency", &mut self.emergency, |value| value.each(|item| item.telephone_number()))?;
            table.read("hook", |value| apply_hook(&mut self.hook, &value.table(&HOOK_KEYS)?))?;
            table.read("ring", |value| {
                self.overlay_ring(&value.table(&["hz", "cadence", "distinctive"])?)
            })?;
            if let Some(caller_id) = table.read("caller_id", |value| value.table(&["standard", "timing"]))? {
                caller_id.set("standard", &mut self.caller_id, Value::choice)?;
                caller_id.set("timing", &mut self.caller_id_timing, Value::choice)?;
            }
            let Some(tones) = table.read("tone", |value| value.table(&TONE_KEYS))? else { return Ok(()) };
            self.tones
                .0
                .iter_mut()
                .zip(TONE_KEYS)
                .try_for_each(|(tone, key)| tones.read(key, |value| overlay_tone(tone, value)).map(drop))
        })
    }

    fn overlay_ring(&mut self, table: &Table) -> Result<(), Problem> {
        table.set("hz", &mut self.ring_hz, |value| value.whole(16..=60))?;
        table.set("cadence", &mut self.cadence, cadence)?;
        for (place, section) in table.sections("distinctive").iter().enumerate() {
            let entry = section.table(&["alert", "cadence"])?;
            let words =
                entry.require("alert", "\"internal\"")?.each(|word| word.word().map(str::to_lowercase))?;
            self.distinctive
                .insert(place, (words, cadence(&entry.require("cadence", "[400, 200, 400, 3000]")?)?));
        }
        Ok(())
    }
}

pub fn apply_hook(hook: &mut HookTiming, table: &Table) -> Result<(), Problem> {
    let HookTiming { flash_min, flash_max, pulse_min, pulse_max, digit_gap, debounce, off_hook, .. } = hook;
    for (key, slot) in
        HOOK_KEYS.into_iter().zip([flash_min, flash_max, pulse_min, pulse_max, digit_gap, debounce, off_hook])
    {
        table.set(key, slot, |value| value.milliseconds(1..=3000))?;
    }
    let orders = [
        ("flash_min_ms", hook.flash_min, "flash_max_ms", hook.flash_max),
        ("pulse_min_ms", hook.pulse_min, "pulse_max_ms", hook.pulse_max),
        ("pulse_max_ms", hook.pulse_max, "flash_max_ms", hook.flash_max),
        ("debounce_ms", hook.debounce, "pulse_min_ms", hook.pulse_min),
    ];
    let Some((low_key, low, high_key, high)) = orders.into_iter().find(|(_, low, _, high)| low >= high)
    else {
        return Ok(());
    };
    let culprit = table.get(low_key).or(table.get(high_key)).unwrap_or(table.whole);
    let cause =
        format!("`{low_key}` ({}) must be less than `{high_key}` ({})", low.as_millis(), high.as_millis());
    Err(culprit.problem(cause).fix(format!("lower `{low_key}`, or raise `{high_key}`")))
}

fn cadence(value: &Value) -> Result<Cadence, Problem> {
    let times = value.each(|item| item.milliseconds(50..=20_000))?;
    let is_pairs = (2..=16).contains(&times.len()) && times.len().is_multiple_of(2);
    is_pairs.then_some(Cadence(times)).ok_or_else(|| {
        value.problem("a cadence is one to eight pairs of burst and pause").fix("write it like [1000, 4000]")
    })
}

fn overlay_tone(tone: &mut Pattern, value: &Value) -> Result<(), Problem> {
    let table = value.table(&["level_dbm0", "intro", "cycle"])?;
    table.set("level_dbm0", &mut tone.level, |value| {
        value.real(-50.0..=-3.0).map(|level| Dbm0(level as f32))
    })?;
    let [intro, cycle] = ["intro", "cycle"].map(|key| table.read(key, |value| value.each(segment)));
    match (intro?, cycle?) {
        (None, None) => {}
        (intro, cycle) => (tone.intro, tone.cycle) = (intro.unwrap_or_default(), cycle.unwrap_or_default()),
    }
    Ok(())
}

fn segment(value: Value) -> Result<Segment, Problem> {
    let text = value.text()?.to_lowercase();
    let read = || {
        let (sound, milliseconds) = text.split_once("for")?;
        let length =
            Duration::from_millis(milliseconds.trim().parse().ok().filter(|ms| (10..=60_000).contains(ms))?);
        let mut hz = arrayvec::ArrayVec::new();
        for part in sound.split('+').map(str::trim).filter(|part| *part != "pause") {
            hz.try_push(part.parse().ok().filter(|hz| (100.0..=3400.0).contains(hz))?).ok()?;
        }
        Some(Segment { hz, length })
    };
    read().ok_or_else(|| {
        let forms = r#""425 for 1000", "350+440 for 100" or "pause for 4000""#;
        value
            .problem(format!("\"{text}\" is not a step of a tone"))
            .fix(format!("write {forms}, with 100 to 3400 Hz and 10 to 60000 ms"))
    })
}
