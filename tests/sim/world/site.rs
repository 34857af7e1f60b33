//! A configuration, put together from a few lines.

use tipring::config::{Config, Problem, Source};

use super::{SERVER, World};

pub const NUMBER: &str = "+492214710001";

#[derive(Debug, Clone)]
pub struct Site {
    country: String,
    /// Each section's keys.
    accounts: Vec<Vec<String>>,
    lines: Vec<Vec<String>>,
    plan: Option<String>,
}

/// A later line replaces an earlier one with the same key, and one without a value removes it.
fn merge(section: &mut Vec<String>, keys: &str) {
    for line in keys.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let key = |line: &str| line.split('=').next().unwrap().trim().to_owned();
        section.retain(|other| key(other) != key(line));
        section.extend(line.contains('=').then(|| line.to_owned()));
    }
}

impl Site {
    pub fn generic() -> Self {
        Self::on("generic")
    }

    pub fn on(carrier: &str) -> Self {
        let site = Self { country: "de".to_owned(), accounts: Vec::new(), lines: Vec::new(), plan: None };
        site.another_account(&format!("name = \"home\"\ncarrier = \"{carrier}\"")).another_line("")
    }

    pub fn country(self, country: &str) -> Self {
        Self { country: country.to_owned(), ..self }
    }

    /// Changes the latest account.
    pub fn account(mut self, keys: &str) -> Self {
        merge(self.accounts.last_mut().unwrap(), keys);
        self
    }

    pub fn another_account(mut self, keys: &str) -> Self {
        self.accounts.push(Vec::new());
        self.account(&format!("number = \"{NUMBER}\"\ndomain = \"ngn.example\"\nproxy = \"{SERVER}\"\npassword = \"secret\"\n{keys}"))
    }

    /// Changes the latest line.
    pub fn line(mut self, keys: &str) -> Self {
        merge(self.lines.last_mut().unwrap(), keys);
        self
    }

    pub fn another_line(mut self, keys: &str) -> Self {
        let place = self.lines.len();
        self.lines.push(Vec::new());
        self.line(&format!("name = \"line{place}\"\naccount = \"home\"\ndriver = \"virtual\"\nsocket = \"/unused/{place}\"\n{keys}"))
    }

    /// The dial plan of every line.
    pub fn plan(self, text: &str) -> Self {
        Self { plan: Some(text.to_owned()), ..self }
    }

    pub fn load(&self) -> Result<Config, Problem> {
        let folder = tempfile::tempdir().unwrap();
        let plan = self.plan.as_ref().map_or("", |text| {
            std::fs::write(folder.path().join("plan.toml"), text).unwrap();
            "dialplan = \"plan.toml\""
        });
        let mut text = format!("country = \"{}\"\n", self.country);
        text.extend(self.accounts.iter().map(|keys| format!("[[account]]\n{}\n", keys.join("\n"))));
        text.extend(self.lines.iter().map(|keys| format!("[[line]]\n{}\n{plan}\n", keys.join("\n"))));
        Config::of(&Source::new("site.toml", Some(folder.path().join("site.toml")), &text))
    }

    /// Before its first message, so that the carrier can still be scripted.
    pub fn build(self) -> World {
        self.build_with_seed(0)
    }

    pub fn build_with_seed(self, seed: u64) -> World {
        let config = self.load().unwrap_or_else(|problem| panic!("{problem}"));
        World::new(self, &config, Default::default(), seed)
    }

    pub fn start(self) -> World {
        let mut world = self.build();
        world.wait(0.05);
        world
    }
}
