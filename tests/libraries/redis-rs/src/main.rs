//! Counts up on the primary that the sentinels name, and prints each acknowledged count.
//! The arguments are the group and the sentinels' ports.

use std::convert::Infallible;
use std::time::Duration;

use redis::sentinel::{SentinelClient, SentinelServerType};
use redis::{Commands, RedisResult};

const PAUSE: Duration = Duration::from_millis(10);

fn main() -> RedisResult<()> {
    let mut args = std::env::args().skip(1);
    let group = args.next().unwrap_or_default();
    let sentinels = args.map(|port| format!("redis://127.0.0.1:{port}")).collect();
    let mut client = SentinelClient::build(sentinels, group, None, SentinelServerType::Master)?;
    loop {
        let Err(error) = count(&mut client);
        eprintln!("again after: {error}");
        std::thread::sleep(PAUSE);
    }
}

fn count(client: &mut SentinelClient) -> RedisResult<Infallible> {
    let mut primary = client.get_connection()?;
    loop {
        println!("count {}", primary.incr::<_, _, u64>("count", 1)?);
        std::thread::sleep(PAUSE);
    }
}
