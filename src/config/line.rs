//! `[[line]]`.

use std::collections::BTreeMap;

use std::sync::Arc;

use tipring_hal::SampleRate;

use super::account::{Section, number_or_user};
use super::country::{HOOK_KEYS, apply_hook};
use super::driver::{self, Driver};
use super::reader::{Table, Value};
use super::{Country, Kind, PlanFile, Problem, Source};
use crate::dialplan::Plan;
use crate::gateway::{EMERGENCY_ACCOUNT, LineSettings};
use crate::media::{RingStyle, ToneSet};
use crate::sip::Account;
use crate::{features, media};

const KEYS: [&str; 14] = [
    "name",
    "account",
    "number",
    "emergency_account",
    "dialplan",
    "driver",
    "sample_rate",
    "display_name",
    "withhold",
    "caller_id",
    "caller_id_timing",
    "reverse_on_answer",
    "drop_loop",
    "cancel_echo",
];

pub struct Line {
    pub settings: LineSettings,
    pub driver: Driver,
    pub plan: Source,
}

pub struct Reader<'a> {
    country: &'a Country,
    tones: Arc<ToneSet>,
    accounts: &'a [(Section<'a>, Account)],
    /// By the name of their file, since most lines share one.
    plans: BTreeMap<Arc<str>, Arc<Plan>>,
    pub lines: Vec<Line>,
}

impl<'a> Reader<'a> {
    pub fn new(country: &'a Country, accounts: &'a [(Section<'a>, Account)]) -> Self {
        Self {
            country,
            tones: Arc::new(country.tones.clone()),
            accounts,
            plans: BTreeMap::new(),
            lines: Vec::new(),
        }
    }

    pub fn read(&mut self, section: &Value) -> Result<(), Problem> {
        let table = section.table(&[&KEYS[..], &HOOK_KEYS, &driver::KEYS.concat()].concat())?;
        let name = table.require("name", "\"hall\"")?;
        if self.lines.iter().any(|line| Ok(line.settings.name.as_str()) == name.word()) {
            return Err(name.problem("two lines have this name").fix("give each its own"));
        }
        let (account_section, account) = self.account(&table.require("account", "\"home\"")?)?;
        let plan = self.plan_source(&table, account_section)?;
        let mut media = self.media(&table)?;
        let others = self.lines.iter().map(|line| (line.settings.name.as_str(), &line.driver));
        let driver = Driver::read(&table, &mut media, self.country.ring_hz, others)?;
        let flag = |key| table.read(key, Value::flag).map(Option::unwrap_or_default);
        let alerts = self.country.distinctive.iter().enumerate();
        let settings = LineSettings {
            name: name.word()?.to_owned(),
            account: account.name.clone(),
            emergency_account: self.emergency_account(&table, account)?,
            display_name: table.read("display_name", Value::word)?.map(str::to_owned),
            features: features::Settings {
                plan: self.plan(&plan)?,
                numbering: self.country.numbering.clone(),
                number: table.read("number", number_or_user)?.unwrap_or_else(|| account.number.clone()),
                withhold: flag("withhold")?,
                hang_up_delay: media.hook.flash_max,
            },
            media,
            alerts: alerts
                .flat_map(|(place, (words, _))| {
                    words.iter().map(move |word| (word.clone(), RingStyle(place + 1)))
                })
                .collect(),
            reverse_on_answer: flag("reverse_on_answer")?,
            drop_loop: flag("drop_loop")?,
        };

        self.lines.push(Line { settings, driver, plan });
        Ok(())
    }

    fn account(&self, value: &Value) -> Result<&'a (Section<'a>, Account), Problem> {
        let name = value.word()?;
        let found =
            self.accounts.iter().find(|(section, _)| section.name.to_lowercase() == name.to_lowercase());
        found.ok_or_else(|| {
            value
                .problem(format!("there is no account \"{name}\""))
                .suggest(name, self.accounts.iter().map(|(section, _)| section.name))
        })
    }

    fn emergency_account(&self, table: &Table, own: &Account) -> Result<Option<String>, Problem> {
        let (account, culprit) = match table.get("emergency_account") {
            Some(value) if value.text()?.eq_ignore_ascii_case("none") => return Ok(None),
            Some(value) => (&self.account(&value)?.1, value),
            None => (own, table.whole),
        };
        if account.profile.carries_emergency_calls {
            return Ok(Some(account.name.clone()));
        }
        Err(culprit.problem(format!("the account \"{}\" does not carry emergency calls", account.name)).fix(
            "name another account as this line's `emergency_account`, or write emergency_account = \"none\"",
        ))
    }

    fn plan_source(&self, table: &Table, account: &Section) -> Result<Source, Problem> {
        let of_country = || Kind::Plan.shipped(self.country.shipped_name?);
        let default =
            table.get("dialplan").is_none().then(|| account.carrier.dialplan.clone().or_else(of_country));
        default.flatten().map_or_else(|| Kind::Plan.named_by(&table.require("dialplan", "\"de\"")?, 0), Ok)
    }

    fn plan(&mut self, source: &Source) -> Result<Arc<Plan>, Problem> {
        if let Some(plan) = self.plans.get(&source.name) {
            return Ok(plan.clone());
        }
        let mut file = PlanFile::load(source, &self.country.emergency)?;
        file.bind_accounts(
            &self
                .accounts
                .iter()
                .map(|(section, _)| section.name)
                .chain([EMERGENCY_ACCOUNT])
                .collect::<Vec<_>>(),
        )?;
        Ok(self.plans.entry(source.name.clone()).or_insert(Arc::new(file.plan)).clone())
    }

    fn media(&self, table: &Table) -> Result<media::LineSettings, Problem> {
        let country = self.country;
        let rate = |value: &Value| {
            let rate = value.whole(0..=u32::MAX).ok().and_then(SampleRate::from_hz);
            rate.ok_or_else(|| {
                value.problem("a line runs at 8000 or 16000 samples a second").fix("write sample_rate = 8000")
            })
        };
        let mut settings = media::LineSettings {
            rate: table.read("sample_rate", rate)?.unwrap_or_default(),
            hook: country.hook,
            tones: self.tones.clone(),
            cadences: [&country.cadence]
                .into_iter()
                .chain(country.distinctive.iter().map(|(_, cadence)| cadence))
                .cloned()
                .collect(),
            caller_id: table.read("caller_id", Value::choice)?.unwrap_or(country.caller_id),
            caller_id_timing: table
                .read("caller_id_timing", Value::choice)?
                .unwrap_or(country.caller_id_timing),
            cancel_echo: table.read("cancel_echo", Value::flag)?.unwrap_or(true),
        };
        apply_hook(&mut settings.hook, table).map(|()| settings)
    }
}
