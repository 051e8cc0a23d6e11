package store

import (
	"crypto/sha1"
	"encoding/hex"
)

type script struct{ source, sha string }

func newScript(source string) *script {
	sum := sha1.Sum([]byte(source))
	return &script{source, hex.EncodeToString(sum[:])}
}

// The answers of writeScript and renewScript.
const (
	scriptDone = iota
	scriptConflict
	scriptLeaseLost
)

// writeScript puts a record, or deletes it if the data is empty. A server that
// is out of memory refuses only a first write that adds data, so SET comes first.
var writeScript = newScript(`
local record, ids, due, tables, lease = unpack(KEYS)
local name, id, expected, token, data, dueAt = unpack(ARGV)
if lease and redis.call('GETRANGE', lease, 0, 7) ~= token then return 2 end
local header = redis.call('GETRANGE', record, 0, 15)
if expected ~= 'any' and header:sub(1, 8) ~= expected then return 1 end
if data == '' then
  redis.call('DEL', record)
  redis.call('ZREM', ids, id)
else
  redis.call('SET', record, data)
  if header == '' then
    redis.call('ZADD', ids, 0, id)
    redis.call('SADD', tables, name)
  end
end
if dueAt ~= '0' then
  redis.call('ZADD', due, dueAt, id)
elseif header ~= '' and header:sub(9) ~= '\0\0\0\0\0\0\0\0' then
  redis.call('ZREM', due, id)
end
return 0`)

// acquireScript returns the holder and, if that is the caller, the record.
var acquireScript = newScript(`
local lease, record = unpack(KEYS)
local token, holder, ttl = unpack(ARGV)
local current = redis.call('GETRANGE', lease, 8, -1)
if current ~= '' and current ~= holder then return {current, ''} end
redis.call('SET', lease, token .. holder, 'PX', ttl)
return {holder, redis.call('GET', record) or ''}`)

// renewScript also releases, since a time to live of 0 deletes a key.
var renewScript = newScript(`
local token, ttl = unpack(ARGV)
if redis.call('GETRANGE', KEYS[1], 0, 7) ~= token then return 2 end
redis.call('PEXPIRE', KEYS[1], ttl)
return 0`)

// dueScript returns IDs and due times in turn. KEYS[2] is the prefix of the
// table's leases, which are in the same slot. It reads past leased records, of
// which there are no more than the set has workers and transfers.
var dueScript = newScript(`
local now, limit = ARGV[1], tonumber(ARGV[2])
local found, offset = {}, 0
repeat
  local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'WITHSCORES', 'LIMIT', offset, limit)
  for i = 1, #due, 2 do
    if redis.call('EXISTS', KEYS[2] .. due[i]) == 0 then
      table.insert(found, due[i])
      table.insert(found, due[i + 1])
    end
  end
  offset = offset + limit
until #due < 2 * limit or #found >= 2 * limit
return found`)
