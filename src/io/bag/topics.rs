//! Which of a bag's topics stand for the node's inputs.

use std::str::FromStr;

use super::Topic;
use crate::Params;
use crate::input::table::{Input, MessageType};
use crate::input::transforms::bare;
use crate::params::OdometrySource;

pub(super) const ROS1_ADVICE: &str = "a ROS 1 bag; convert it with `pip install rosbags` and then `rosbags-convert --src FILE.bag --dst FOLDER`";
/// The most topics that one message lists.
const MAX_LISTED: usize = 40;

/// The inputs that a bag is read for. Its own times of recording stand in for the clock.
fn recorded() -> impl Iterator<Item = Input> {
    Input::all().filter(|&input| input != Input::Clock)
}

/// `-r odom:=/topic`; with no topic, the input is left out.
#[derive(Clone, Debug)]
pub(crate) struct Remap {
    input: Input,
    topic: String,
}

impl FromStr for Remap {
    type Err = String;

    fn from_str(rule: &str) -> Result<Self, String> {
        let (from, to) = rule.split_once(":=").ok_or("write it as odom:=/topic")?;
        let input = recorded().find(|input| input.name() == bare(from.trim()));
        let names = || recorded().map(Input::name).collect::<Vec<_>>().join(", ");
        let input = input.ok_or_else(|| format!("the inputs are {}", names()))?;
        Ok(Self { input, topic: to.trim().to_owned() })
    }
}

/// A topic, and the input that it feeds.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub input: Input,
    pub kind: MessageType,
    pub topic: Topic,
}

impl Source {
    fn new(input: Input, topic: &Topic) -> Option<Self> {
        Some(Self { input, kind: input.type_called(&topic.kind)?, topic: topic.clone() })
    }

    /// The other types have many uses, so only the topic's name tells.
    fn is_known_by_type(&self) -> bool {
        self.input.row().is_sensor && self.kind == self.input.row().types[0]
    }
}

/// The topics to read.
#[derive(Default)]
pub(crate) struct Choice {
    pub sources: Vec<Source>,
    /// Whatever a user might not expect of that choice.
    pub notes: Vec<String>,
    /// What `odometry.source` comes to: unlike the node, a bag knows from the start whether it has the topic.
    pub odometry_source: Option<OdometrySource>,
}

pub(crate) fn choose(topics: &[Topic], remaps: &[Remap], params: &Params) -> Result<Choice, String> {
    if topics.iter().any(|topic| topic.encoding == "ros1") {
        return Err(format!("the messages are those of {ROS1_ADVICE}"));
    }
    let mut choice = Choice::default();
    for input in recorded() {
        let remap = remaps.iter().rfind(|remap| remap.input == input);
        let turned_off = (input.row().turned_off)(params);
        let source = match remap {
            Some(remap) if remap.topic.is_empty() => None,
            Some(remap) => Some(named(topics, remap)?),
            None if turned_off.is_some() => None,
            None => choice.find(topics, input)?,
        };
        if input == Input::Odometry && params.odometry.source == OdometrySource::Auto {
            choice.odometry_source = (source.is_some() || remap.is_some()).then_some(OdometrySource::Topic);
        }
        match (source, turned_off) {
            (Some(source), Some(setting)) => {
                choice.notes.push(format!("{} is not read, since {setting}", source.topic.name));
            }
            (Some(Source { topic: Topic { name, encoding, .. }, .. }), None) if encoding != "cdr" => {
                return Err(format!("{name} is encoded as {encoding:?}, and only cdr is read"));
            }
            (Some(source), None) => choice.sources.push(source),
            (None, None) if input.is_opt_in() && remap.is_none() => {
                let (name, kind) = (input.name(), input.row().types[0].name());
                return Err(format!("{name}.enabled is set, but there is no {kind}; {}", listing(topics)));
            }
            (None, _) => {}
        }
    }
    if choice.topic(Input::Transforms).is_none() {
        choice.remarks(topics, params, |_| false)?;
    }
    Ok(choice)
}

impl Choice {
    /// What the run is made of, once it is known which sensors had measurements on `/tf`.
    pub fn remarks(
        &self,
        topics: &[Topic],
        params: &Params,
        is_on_tf: impl Fn(Input) -> bool,
    ) -> Result<Vec<String>, String> {
        let mut remarks = Vec::new();
        if let Some(tf) = self.topic(Input::Transforms) {
            let on_tf = Input::sensors().filter(|&sensor| is_on_tf(sensor));
            remarks
                .extend(on_tf.map(|sensor| format!("{} is read from the transforms on {tf}", sensor.name())));
        }
        let mut hints = String::new();
        if (Input::Odometry.row().expected_on_tf)(params) && !is_on_tf(Input::Odometry) {
            hints += "; odometry.source is tf, but there is no odom → base on /tf";
        }
        if let (prefix, false) = (&params.landmarks.tf_prefix, is_on_tf(Input::Landmarks))
            && !prefix.is_empty()
        {
            hints += &format!("; no frame on /tf is called {prefix:?} and then a number");
        }
        let fitting =
            |input: Input| topics.iter().find(|topic| topic.count > 0 && Source::new(input, topic).is_some());
        if !params.scan.enabled && fitting(Input::Scan).is_some() {
            hints += "; to find landmarks in its laser scans, add -p scan.enabled:=true";
        }
        if let Some(Topic { name, .. }) = fitting(Input::Landmarks) {
            hints += &format!("; if a topic such as {name} holds detections, add -r landmarks:={name}");
        }
        let has = |input| self.topic(input).is_some() || is_on_tf(input);
        let (has_odometry, has_landmarks) = (has(Input::Odometry), has(Input::Landmarks) || has(Input::Scan));
        if !has_odometry && !has_landmarks {
            let (odometry, landmarks) = (MessageType::Odometry.name(), MessageType::Observations.name());
            let held = listing(topics);
            return Err(format!("no odometry ({odometry}) or landmarks ({landmarks}) to use; {held}{hints}"));
        } else if !has_landmarks {
            remarks
                .push(format!("no landmarks are read from the bag, so the result is odometry only{hints}"));
        } else if !has_odometry && params.odometry.enabled {
            remarks.push("no odometry is read from the bag, so the result is from landmarks only".to_owned());
        }
        Ok(remarks)
    }

    fn topic(&self, input: Input) -> Option<&str> {
        self.sources.iter().find(|source| source.input == input).map(|source| &*source.topic.name)
    }

    fn find(&mut self, topics: &[Topic], input: Input) -> Result<Option<Source>, String> {
        let name = input.name();
        let fitting =
            topics.iter().filter(|topic| topic.count > 0).filter_map(|topic| Source::new(input, topic));
        let (by_type, mut by_name): (Vec<_>, Vec<_>) = fitting.partition(Source::is_known_by_type);
        by_name.retain(|source| source.topic.name.rsplit('/').next() == Some(name));
        let candidates = if by_type.is_empty() { by_name } else { by_type };
        let called = |name: &str| candidates.iter().find(|source| bare(&source.topic.name) == bare(name));
        // In a bag of several robots, the first topic chosen says which is meant.
        let first = self.sources.first().and_then(|source| source.topic.name.rsplit_once('/'));
        let namespace = first.map_or("", |split| split.0);
        let by_its_name = called(&format!("{namespace}/{name}")).or_else(|| called(name));
        let (source, why) = match (by_its_name, &candidates[..]) {
            (Some(source), _) if bare(&source.topic.name) == name => return Ok(Some(source.clone())),
            (None, []) => return Ok(None),
            (_, [only]) => (only, "the only topic that fits".to_owned()),
            (Some(source), _) => (source, format!("since it is in {namespace} too")),
            (None, several) => {
                let flag = |source: &Source| format!("-r {name}:={}", source.topic.name);
                let flags = several.iter().take(MAX_LISTED).map(flag).collect::<Vec<_>>().join(" or ");
                let problem = format!("several topics are {}; choose with {flags}", several[0].kind.name());
                // A run can do without `/tf`, which is read only in case it helps.
                if input != Input::Transforms {
                    return Err(problem);
                }
                self.notes.push(format!("tf is not read: {problem}"));
                return Ok(None);
            }
        };
        self.notes.push(format!("{name} is read from {}, {why}", source.topic.name));
        Ok(Some(source.clone()))
    }
}

fn named(topics: &[Topic], Remap { input, topic: name }: &Remap) -> Result<Source, String> {
    let same_name = topics.iter().filter(|topic| bare(&topic.name) == bare(name));
    let topic = same_name.max_by_key(|topic| (input.type_called(&topic.kind).is_some(), topic.count));
    let topic = topic.ok_or_else(|| format!("no topic {name} for {}; {}", input.name(), listing(topics)))?;
    match Source::new(*input, topic) {
        None => {
            let types: Vec<_> = input.row().types.iter().map(|kind| kind.name()).collect();
            Err(format!("{name} is {}, but {} takes {}", topic.kind, input.name(), types.join(" or ")))
        }
        Some(_) if topic.count == 0 => Err(format!("{name} has no messages; {}", listing(topics))),
        Some(source) => Ok(source),
    }
}

fn listing(topics: &[Topic]) -> String {
    if topics.is_empty() {
        return "the bag holds no topics".to_owned();
    }
    let mut sorted: Vec<&Topic> = topics.iter().collect();
    sorted.sort_by_key(|topic| !recorded().any(|input| input.type_called(&topic.kind).is_some()));
    let describe = |topic: &&Topic| format!("{} ({}, {} messages)", topic.name, topic.kind, topic.count);
    let mut entries: Vec<String> = sorted.iter().take(MAX_LISTED).map(describe).collect();
    if topics.len() > MAX_LISTED {
        entries.push(format!("and {} more", topics.len() - MAX_LISTED));
    }
    format!("the bag holds {}", entries.join(", "))
}
