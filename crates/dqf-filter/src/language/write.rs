//! From a filter back to its JSON.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::{Value as Json, json};

use super::{Expression, Node, Where};

/// JSON that parses to a filter with the same meaning, or else what is wrong with this one.
impl fmt::Display for Where {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.root() {
            Ok(root) => root.to_json().fmt(formatter),
            Err(error) => error.fmt(formatter),
        }
    }
}

impl Serialize for Where {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.root().map_err(ser::Error::custom)?.to_json().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Where {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::try_from(Expression::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl Node {
    fn to_json(&self) -> Json {
        match self {
            Self::Compare(comparison) => comparison.to_json(),
            Self::All(parts) => json!({"$and": parts.iter().map(|part| part.to_json()).collect::<Json>()}),
            Self::Any(parts) => json!({"$or": parts.iter().map(|part| part.to_json()).collect::<Json>()}),
            Self::Not(part) => json!({"$not": part.to_json()}),
        }
    }
}
