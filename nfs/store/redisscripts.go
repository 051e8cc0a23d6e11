package store

import (
	"crypto/sha1"
	"encoding/hex"
)

// script is Lua. On a cluster it is given one more key, last, which it ignores.
type script struct {
	source, sha string
	// findsKeys is set if it uses keys of its shard that it has not declared.
	findsKeys bool
}

func (s *script) findingKeys() *script {
	s.findsKeys = true
	return s
}

func newScript(source string) *script {
	sum := sha1.Sum([]byte(source))
	return &script{source: source, sha: hex.EncodeToString(sum[:])}
}

// batchScript is Batcher.Apply. Each write has five keys and eight arguments, as
// batchCall lays them out, and gets a letter of the answer (see outcomes). The
// answer ends at a write that fails the batch.
//
// A server that is out of memory refuses a script at its first write, if that
// adds data, and else not at all. So a batch that drains starts with a removal.
var batchScript = newScript(`
local mode, release = ARGV[1], ARGV[2]
local call, answer, headers, added = redis.call, {}, {}, {}
local writes = (#ARGV - 2) / 8
for i = 1, writes do
  local record, ids, _, _, lease = unpack(KEYS, 5*i - 4, 5*i)
  local _, id, expected, token, data, _, max, optional = unpack(ARGV, 8*i - 5, 8*i + 2)
  local header = call('GETRANGE', record, 0, 15)
  local outcome = 'w'
  if token ~= '' and call('GETRANGE', lease, 0, 7) ~= token then outcome = 'L'
  elseif expected ~= 'any' and header:sub(1, 8) ~= expected then outcome = 'C'
  elseif header == '' and data ~= '' then
    outcome = 'c'
    if max ~= '0' then
      local group = id:sub(1, (id:find('\0', 1, true) or 0) - 1)
      local earlier = added[ids .. group] or 0
      if earlier + call('ZLEXCOUNT', ids, '[' .. group .. '\0', '(' .. group .. '\1') >= tonumber(max) then outcome = 'F'
      else added[ids .. group] = earlier + 1 end
    end
  end
  answer[i], headers[record] = outcome, header
  if outcome ~= 'w' and outcome ~= 'c' and optional == '' then return table.concat(answer) end
end
if mode == 'check' then return table.concat(answer) end
if mode == 'drain' and writes > 0 then call('ZREM', KEYS[2], '') end
for i = 1, writes do
  if answer[i] == 'w' or answer[i] == 'c' then
    local record, ids, due, tables = unpack(KEYS, 5*i - 4, 5*i - 1)
    local name, id, _, _, data, dueAt = unpack(ARGV, 8*i - 5, 8*i)
    local header = headers[record]
    if data == '' then
      call('DEL', record)
      call('ZREM', ids, id)
    else
      call('SET', record, data)
      if header == '' then
        call('ZADD', ids, 0, id)
        call('SADD', tables, name)
      end
    end
    if dueAt ~= '0' then
      call('ZADD', due, dueAt, id)
    elseif header ~= '' and header:sub(9, 16) ~= '\0\0\0\0\0\0\0\0' then
      call('ZREM', due, id)
    end
    headers[record] = data
  end
end
if release ~= '' and call('GETRANGE', KEYS[5*writes + 1], 0, 7) == release then call('DEL', KEYS[5*writes + 1]) end
return table.concat(answer)`)

// rangeScript lists a part of one group: IDs and records in turn, then the next
// ID if there is one. KEYS[2] is the prefix of the table's records.
var rangeScript = newScript(`
local limit, found = tonumber(ARGV[3]), {}
for i, id in ipairs(redis.call('ZRANGEBYLEX', KEYS[1], ARGV[1], ARGV[2], 'LIMIT', 0, limit + 1)) do
  found[#found + 1] = id
  if i <= limit then found[#found + 1] = redis.call('GET', KEYS[2] .. id) or '' end
end
return found`).findingKeys()

// acquireScript returns the holder and, if that is the caller, the record. It
// starts with a removal, so that a server that is out of memory still grants leases.
var acquireScript = newScript(`
local lease, record = unpack(KEYS)
local token, holder, ttl = unpack(ARGV)
local current = redis.call('GETRANGE', lease, 8, -1)
if current ~= '' and current ~= holder then return {current, ''} end
redis.call('DEL', lease)
redis.call('SET', lease, token .. holder, 'PX', ttl)
return {holder, redis.call('GET', record) or ''}`)

// renewScript also releases, since a time to live of 0 deletes a key.
var renewScript = newScript(`
local token, ttl = unpack(ARGV)
if redis.call('GETRANGE', KEYS[1], 0, 7) ~= token then return 2 end
redis.call('PEXPIRE', KEYS[1], ttl)
return 0`)

// dueScript returns IDs and due times in turn, from the due indexes of ARGV[4] shards.
// It reads past leased records, of which there are no more than the set has workers
// and transfers. It drops entries whose record is gone, as after an eviction.
var dueScript = newScript(`
local name, now, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])
local found = {}
for shard = 1, tonumber(ARGV[4]) do
  local index = KEYS[shard]
  local base = index:sub(1, -#name - 5)
  local offset, taken, dropped = 0, 0, 0
  repeat
    local due = redis.call('ZRANGEBYSCORE', index, '-inf', now, 'WITHSCORES', 'LIMIT', offset, limit)
    for i = 1, #due, 2 do
      local suffix = name .. ':' .. due[i]
      local at = redis.call('GETRANGE', base .. 'r:' .. suffix, 8, 15)
      if at == '' or at == '\0\0\0\0\0\0\0\0' then
        redis.call('ZREM', index, due[i])
        if at == '' then redis.call('ZREM', base .. 'ids:' .. name, due[i]) end
        dropped = dropped + 1
      else
        offset = offset + 1
        if redis.call('EXISTS', base .. 'l:' .. suffix) == 0 then
          found[#found + 1] = due[i]
          found[#found + 1] = due[i + 1]
          taken = taken + 1
        end
      end
    end
  until #due < 2 * limit or taken >= limit or dropped >= 256
end
return found`).findingKeys()
