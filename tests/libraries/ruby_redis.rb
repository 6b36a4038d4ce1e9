# Counts up on the primary that the sentinels name, and prints each acknowledged count.
# The arguments are the group and the sentinels' ports.
require "redis"

$stdout.sync = true
group, *ports = ARGV
sentinels = ports.map { |port| { host: "127.0.0.1", port: port.to_i } }
primary = Redis.new(url: "redis://#{group}", sentinels: sentinels, role: :master)
loop do
  begin
    puts "count #{primary.incr('count')}"
  rescue Redis::BaseError => error
    warn "again after: #{error.message}"
  end
  sleep 0.01
end
