# survSplit and tmerge, on simulated tables that are stored with the answers. Times are whole
# numbers, so many are tied. Some subjects enter late, and some have two rows with a gap.
set.seed(11)
n <- 10
d <- data.frame(id = 1:n, entry = sample(0:3, n, TRUE), status = rbinom(n, 1, 0.6))
d$time <- d$entry + sample(3:10, n, TRUE)
d <- rbind(d, transform(d[1:3, ], entry = time + 0:2, time = time + 6, status = c(1, 0, 1)))
d <- d[order(d$id, d$entry), ]
long <- function(rows) data.frame(id = sample(n - 1, rows, TRUE), day = sample(-1:15, rows, TRUE))
labs <- transform(long(45), value = replace(round(rnorm(45), 2), sample(45, 6), NA))
doses <- transform(long(20), dose = sample(1:9, 20, TRUE) / 4)
visits <- transform(long(25), grade = sample(1:3, 25, TRUE))

cuts <- c(2, 5, 7.5, 12)
right <- survSplit(Surv(time, status) ~ ., d[c("time", "status")], cut = cuts, start = "start",
                   episode = "episode", id = "row")
late <- survSplit(Surv(entry, time, status) ~ ., d, cut = cuts, episode = "episode")

# tmerge must start from one row for each id, so the subjects' own ids are put in afterwards.
rows <- transform(d, id = seq_along(id))
merged <- tmerge(rows["id"], rows, id = id, tstart = entry, tstop = time, status = event(time, status))
merged$id <- d$id
merged <- tmerge(merged, labs, id = id, value = tdc(day, value), filled = tdc(day, value, init = 9))
merged <- tmerge(merged, doses, id = id, treated = tdc(day), count = cumtdc(day),
                 dose = cumtdc(day, dose, init = 0))
merged <- tmerge(merged, visits, id = id, visit = event(day), grade = event(day, grade),
                 number = cumevent(day), burden = cumevent(day, grade))

plain <- function(frame) as.list(frame)[names(frame)]
write_reference("episodes", list(data = plain(d), labs = labs, doses = doses, visits = visits,
                                 cuts = cuts, right = right, late = late, merged = plain(merged)))
