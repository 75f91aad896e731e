//! From what was written to a filter.

use std::str::FromStr;

use super::{Expression, Operator, TOO_DEEP, Where};
use crate::value::shortened;
use crate::{Error, MAX_DEPTH, Value};

impl FromStr for Where {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self, Error> {
        let expression: Expression = serde_json::from_str(json).map_err(|error| Error::Syntax(error.to_string()))?;
        Self::try_from(expression)
    }
}

impl TryFrom<Expression> for Where {
    type Error = Error;

    fn try_from(expression: Expression) -> Result<Self, Error> {
        let filter = parse_filter(expression, "the whole", 0)?;
        filter.root().map_err(Error::clone)?;
        Ok(filter)
    }
}

fn parse_filter(expression: Expression, place: &str, depth: usize) -> Result<Where, Error> {
    if depth > MAX_DEPTH {
        return Err(TOO_DEEP);
    }
    let Expression::Object(entries) = expression else {
        let expected = r#"an object such as {"tenant": "a"}"#;
        return Err(Error::Malformed { place: place.into(), expected, found: expression.describe() });
    };
    let clauses = entries.into_iter().map(|(key, value)| parse_clause(&key, value, depth));
    Ok(Where::all(clauses.collect::<Result<Vec<_>, _>>()?))
}

fn parse_clause(key: &str, value: Expression, depth: usize) -> Result<Where, Error> {
    match (key, value) {
        ("$and" | "$or", Expression::List(parts)) => {
            let place = format!("each part of {key}");
            let parts = parts.into_iter().map(|part| parse_filter(part, &place, depth + 1));
            let parts = parts.collect::<Result<Vec<_>, _>>()?;
            Ok(if key == "$and" { Where::all(parts) } else { Where::any(parts) })
        }
        ("$and" | "$or", other) => {
            Err(Error::Malformed { place: key.into(), expected: "a list of filters", found: other.describe() })
        }
        ("$not", part) => Ok(!parse_filter(part, key, depth + 1)?),
        _ if key.starts_with('$') => Err(Error::UnknownCombinator(shortened(key))),
        (_, Expression::Object(entries)) if !entries.is_empty() => {
            let comparisons = entries.into_iter().map(|(name, operand)| {
                let unknown = || Error::UnknownOperator { attribute: shortened(key), operator: shortened(&name) };
                parse_comparison(key, Operator::named(&name).ok_or_else(unknown)?, operand)
            });
            Ok(Where::all(comparisons.collect::<Result<Vec<_>, _>>()?))
        }
        (_, operand) => parse_comparison(key, Operator::Eq, operand),
    }
}

fn parse_comparison(attribute: &str, operator: Operator, operand: Expression) -> Result<Where, Error> {
    let as_element = |element| match element {
        Expression::Value(value) => Ok(value),
        nested => Err(operator.refuse(attribute, format!("a list with {} in it", nested.describe()))),
    };
    let operand = match operand {
        Expression::Value(value) => value,
        Expression::List(elements) => Value::List(elements.into_iter().map(as_element).collect::<Result<_, _>>()?),
        Expression::Object(_) => return Err(operator.refuse(attribute, operand.describe())),
    };
    Ok(Where::compare(attribute, operator, operand))
}
